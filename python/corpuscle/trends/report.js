// Shows the events that have all the words in the search box, whatever their case and accents.
const plain = (text) => text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").replaceAll("’", "'").toLowerCase();
const box = document.getElementById("search");
const events = [...document.querySelectorAll("article")].map((card) => ({
  card,
  dot: document.getElementById("d" + card.id.slice(1)),
  text: plain([card.dataset.words, ...[...card.querySelectorAll("header p, li")].map((part) => part.textContent)].join(" ")),
}));

function search() {
  const words = plain(box.value).split(/\s+/);
  for (const { card, dot, text } of events) {
    card.hidden = !words.every((word) => text.includes(word));
    dot.classList.toggle("faded", card.hidden);
  }
  for (const section of document.querySelectorAll("section")) {
    section.hidden = !section.querySelector("article:not([hidden])");
  }
  document.getElementById("matches").value = `${events.filter(({ card }) => !card.hidden).length} of ${events.length}`;
}

for (const { card, dot } of events) {
  dot.addEventListener("click", () => {
    if (card.hidden) {
      box.value = "";
      search();
    }
  });
}
document.getElementById("order").addEventListener("change", ({ target }) => {
  const rank = ({ card }) => (target.selectedIndex ? -card.dataset.score : +card.id.slice(1));
  for (const { card } of [...events].sort((a, b) => rank(a) - rank(b))) {
    card.parentNode.append(card);
  }
});
box.addEventListener("input", search);
box.value = new URLSearchParams(location.search).get("q") ?? box.value;
search();
