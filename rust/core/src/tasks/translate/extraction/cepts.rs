//! Cepts: groups of source and target words that translate each other and nothing else. Phrase pairs with
//! gaps are made of them (Simard et al. 2005).

use super::AlignmentMatrix;
use crate::base::runtime::math::first_greatest;
use crate::tasks::align::Link;
use crate::tasks::translate::span::{Mask, positions};
use crate::tasks::translate::{SOURCE, TARGET};

/// The positions of a cept's words on each side.
pub type Cept = [Mask; 2];

/// The iterations of EM in one factorisation.
const ITERATIONS: usize = 8;
/// A link with a smaller posterior seeds no cept, and a word with less posterior mass in a cept does not join
/// it.
const MIN_MASS: f32 = 0.2;

/// The connected components of the links.
pub fn connected_cepts(AlignmentMatrix { partners }: &AlignmentMatrix) -> Vec<Cept> {
    let linked_to =
        |side: usize, words: Mask| positions(words).fold(0, |linked, word| linked | partners[side][word]);
    let mut cepts = Vec::new();
    let mut assigned = 0;
    for word in (0..partners[SOURCE].len()).filter(|&word| partners[SOURCE][word] != 0) {
        let mut source: Mask = 1 << word & !assigned;
        let mut before_growing = 0;
        while source != before_growing {
            before_growing = source;
            source = linked_to(TARGET, linked_to(SOURCE, source));
        }
        cepts.extend((source != 0).then(|| [source, linked_to(SOURCE, source)]));
        assigned |= source;
    }
    cepts
}

/// Puts each word of sentences with these `lengths` that no cept has into the cept of the next word that has
/// one, or else of the last. A library of cepts could otherwise neither drop nor add such a word.
pub fn attach_leftover_words(cepts: &mut [Cept], lengths: [usize; 2]) {
    for (side, length) in lengths.into_iter().enumerate() {
        let assigned = cepts.iter().fold(0, |words: Mask, cept| words | cept[side]);
        for word in (0..length).filter(|&word| assigned >> word & 1 == 0) {
            let neighbour =
                positions(assigned).find(|&other| other > word).or_else(|| positions(assigned).last());
            let has_neighbour =
                |cept: &&mut Cept| neighbour.is_some_and(|other| cept[side] >> other & 1 == 1);
            cepts.iter_mut().filter(has_neighbour).for_each(|cept| cept[side] |= 1 << word);
        }
    }
}

/// A link between each source word and each target word of every cept.
pub(super) fn links_within(cepts: &[Cept]) -> impl Iterator<Item = [u8; 2]> {
    cepts.iter().flat_map(|cept| {
        positions(cept[SOURCE]).flat_map(|i| positions(cept[TARGET]).map(move |j| [i as u8, j as u8]))
    })
}

/// The links that have the highest posterior of both their words, and at least [`MIN_MASS`].
fn mutually_best_links(lengths: [usize; 2], links: &[Link]) -> Vec<&Link> {
    // For each side and word, the posterior and the index of its best link.
    let mut best_links = lengths.map(|length| vec![(0.0, usize::MAX); length]);
    for (index, link) in links.iter().enumerate() {
        for (best_links, position) in best_links.iter_mut().zip(link.positions) {
            let (best_posterior, best_index) = &mut best_links[position as usize];
            if link.probability() > *best_posterior {
                *best_posterior = link.probability();
                *best_index = index;
            }
        }
    }
    let is_mutually_best = |&(index, link): &(usize, &Link)| {
        let best_of_words = [SOURCE, TARGET].map(|side| best_links[side][link.positions[side] as usize]);
        link.probability() >= MIN_MASS && best_of_words.iter().all(|&(_, best_index)| best_index == index)
    };
    links.iter().enumerate().filter(is_mutually_best).map(|(_, link)| link).collect()
}

/// Cepts by non-negative matrix factorisation (Goutte, Yamada and Gaussier 2004).
///
/// EM fits the posterior of the link between words `i` and `j` as
/// `sum over cepts c of mass(c) p(i | c) p(j | c)`, and each word then joins its likeliest cept. Each
/// mutually best link seeds a cept.
pub fn factorised_cepts(lengths: [usize; 2], links: &[Link]) -> Vec<Cept> {
    let seeds = mutually_best_links(lengths, links);
    let cept_count = seeds.len();
    // For each side, a matrix of `mass(c) p(word | c)`, with a row for each word.
    let mut word_masses = lengths.map(|length| vec![0.01; length * cept_count]);
    for (cept, seed) in seeds.iter().enumerate() {
        (0..2).for_each(|side| word_masses[side][seed.positions[side] as usize * cept_count + cept] = 1.0);
    }
    let mut cept_masses = vec![1.0_f32; cept_count];
    let mut terms = vec![0.0; cept_count];
    for _ in 0..ITERATIONS {
        let mut new_word_masses = lengths.map(|length| vec![1e-9; length * cept_count]);
        let mut new_cept_masses = vec![1e-9; cept_count];
        for link in links {
            let [source_row, target_row] = link.positions.map(|position| position as usize * cept_count);
            for (cept, term) in terms.iter_mut().enumerate() {
                *term = word_masses[SOURCE][source_row + cept] * word_masses[TARGET][target_row + cept]
                    / cept_masses[cept];
            }
            let normaliser = link.probability() / terms.iter().sum::<f32>();
            for (cept, term) in terms.iter().enumerate() {
                new_word_masses[SOURCE][source_row + cept] += term * normaliser;
                new_word_masses[TARGET][target_row + cept] += term * normaliser;
                new_cept_masses[cept] += term * normaliser;
            }
        }
        word_masses = new_word_masses;
        cept_masses = new_cept_masses;
    }
    let mut cepts = vec![[0; 2]; cept_count];
    for (side, masses) in word_masses.iter().enumerate() {
        for (position, row) in masses.chunks_exact(cept_count.max(1)).enumerate() {
            let likeliest = first_greatest(row);
            cepts[likeliest][side] |= Mask::from(row[likeliest] >= MIN_MASS) << position;
        }
    }
    cepts.retain(|cept| !cept.contains(&0));
    cepts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn factorisation_separates_what_a_weak_link_connects() {
        let links =
            [([0, 0], 0.9), ([2, 0], 0.6), ([1, 1], 0.9), ([1, 2], 0.7), ([2, 1], 0.3), ([3, 3], 0.05)];
        let mut matrix = AlignmentMatrix::default();
        matrix.set([4, 4], &links.map(|(positions, _)| positions)[..5]);
        assert_eq!(connected_cepts(&matrix), [[0b111, 0b111]]);
        let links = links.map(|(positions, posterior)| Link {
            positions: positions.map(u32::from),
            posteriors: [posterior; 2],
        });
        assert_eq!(factorised_cepts([4, 4], &links), [[0b101, 0b001], [0b010, 0b110]]);
    }

    #[test]
    fn a_leftover_word_joins_the_next_cept_or_the_last() {
        let mut cepts = [[0b0001, 0b010], [0b0100, 0b100]];
        attach_leftover_words(&mut cepts, [4, 3]);
        assert_eq!(cepts, [[0b0001, 0b011], [0b1110, 0b100]]);
    }
}
