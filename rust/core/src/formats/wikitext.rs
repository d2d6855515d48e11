//! Wikitext and HTML as plain text, with a space wherever the markup shows a boundary.
//!
//! Links, emphasis and other inline tags leave their text between spaces. Templates, tables, files and
//! formulas leave a line end, since the words on either side were never neighbours. References leave
//! a space, and comments nothing. Character references, such as `&amp;`, stay.

use crate::base::runtime::Job;
use crate::text::{Block, Faults};

/// The white space that stands before the text of a link.
pub(crate) const LINK_START: char = '\t';
/// What opens and closes each construct that may nest.
const NESTED: [(&str, &str); 4] = [("{{", "}}"), ("{|", "|}"), ("[[", "]]"), ("-{", "}-")];
/// An opening that is not closed within this many bytes is taken for unbalanced.
const REACH: usize = 1 << 17;
/// Links and conversions within each other, beyond which they are taken for unbalanced.
const DEEPEST: usize = 8;
/// What has more quoted values than this is no tag.
const VALUES: usize = 200;
/// Elements whose content is not running text.
const HIDDEN: &str = "ref references math chem score gallery timeline imagemap syntaxhighlight source pre code script style svg rt rp";
/// Elements that leave their line whole. Any other is a block.
const INLINE: &str = "a abbr b bdi big cite del dfn em font i ins kbd mark nowiki q ref s small span strong sub sup time tt u var wbr";
/// Links into these namespaces show no text where they stand.
const NAMESPACES: &str =
    "file image media category 文件 档案 檔案 图像 圖像 分类 分類 ファイル 画像 カテゴリ ไฟล์ หมวดหมู่";

/// After `#`, these make a line a redirect.
const REDIRECTS: &str = "redirect 重定向 重新導向 転送 เปลี่ยนทาง";

fn listed(list: &str, name: &str) -> bool {
    list.split(' ').any(|own| own.eq_ignore_ascii_case(name))
}

/// The text of a block, and its lines with unbalanced markup, which are left out.
pub fn strip_markup(block: &Block, job: &Job) -> crate::Result<(String, Faults)> {
    let (mut out, mut faults, mut rest) = (String::new(), Faults::default(), block.text);
    while !rest.is_empty() {
        let (start, line) = (out.len(), rest.trim_start_matches(['*', '#', ':', ';', '=', ' ', '\t']));
        let redirect = rest.starts_with('#')
            && line.split_once(['[', '\n', '\r']).is_some_and(|(word, _)| listed(REDIRECTS, word.trim()));
        rest = match strip(line, 0, &mut out) {
            Ok(rest) => rest,
            Err((place, mark)) => {
                faults.add(|| (block.line_of(place), format!("unbalanced {mark}")));
                out.truncate(start);
                block.text[place.as_ptr().addr() - block.text.as_ptr().addr()..]
                    .split_once(['\n', '\r'])
                    .map_or("", |(_, rest)| rest)
            }
        };
        out.truncate(
            start + if redirect { 0 } else { out[start..].trim_end_matches(['=', ' ', LINK_START]).len() },
        );
        out.push('\n');
        job.check()?;
    }
    Ok((out, faults))
}

/// Where markup is unbalanced, and what stands there.
type Unbalanced<'a> = (&'a str, &'a str);

/// Appends the plain text up to the first line end outside any markup, and returns what follows that.
fn strip<'a>(mut text: &'a str, depth: usize, out: &mut String) -> Result<&'a str, Unbalanced<'a>> {
    loop {
        let plain = text.find(['\n', '\r', '{', '}', '[', ']', '<', '\'', '-', '_']).unwrap_or(text.len());
        out.extend(text[..plain].chars().map(|found| if found == LINK_START { ' ' } else { found }));
        text = &text[plain..];
        let Some(first) = text.chars().next().filter(|&first| first != '\n' && first != '\r') else {
            return Ok(&text[text.len().min(1)..]);
        };
        let len = if let Some(&(open, close)) =
            NESTED.iter().find(|(open, _)| text.starts_with(open) && !text.starts_with("-{{"))
        {
            let inner = enclosed(text, open, close).filter(|_| depth < DEEPEST).ok_or((text, open))?;
            match if open == "[[" { link_text(inner) } else { (open == "-{").then(|| variant(inner)) } {
                Some(shown) => strip_inner(shown, depth, open == "[[", out)?,
                None => out.push('\n'),
            }
            open.len() + inner.len() + close.len()
        } else if text.starts_with("]]") || text.starts_with("}}") {
            return Err((text, &text[..2]));
        } else if let Some(inner) = external_link(text) {
            strip_inner(inner.split_once(' ').map_or("", |(_, shown)| shown), depth, true, out)?;
            inner.len() + 2
        } else if text.starts_with("''") {
            out.push(' ');
            text.len() - text.trim_start_matches('\'').len()
        } else if let Some(len) = tag(text, out)?.or_else(|| switch(text)) {
            len
        } else {
            out.push(first);
            1
        };
        text = &text[len..];
    }
}

fn strip_inner<'a>(
    mut text: &'a str,
    depth: usize,
    link: bool,
    out: &mut String,
) -> Result<(), Unbalanced<'a>> {
    out.extend(link.then_some(LINK_START));
    while !text.is_empty() {
        text = strip(text, depth + 1, out)?;
    }
    out.extend(link.then_some(' '));
    Ok(())
}

/// What lies between the `open` that `text` starts with and its `close`. Only a file's link may hold a line end.
fn enclosed<'a>(text: &'a str, open: &str, close: &str) -> Option<&'a str> {
    let (bytes, mut at, mut depth, mut external) = (text.as_bytes(), open.len(), 1, false);
    let one_line = open == "-{" || (open == "[[" && !listed(NAMESPACES, namespace(&text[2..])));
    while at < bytes.len().min(REACH) && depth <= 4 * DEEPEST && !(one_line && b"\n\r".contains(&bytes[at])) {
        // A caption may end with an external link, and a table may hold a template that ends with a bar.
        let rest = &bytes[at..];
        external |= bytes[..at].ends_with(b"[http");
        let inner = rest.starts_with(b"|}}") || (depth == 1 && external && rest.starts_with(b"]]]"));
        if rest.starts_with(close.as_bytes()) && !inner {
            depth -= 1;
            if depth == 0 {
                return Some(&text[open.len()..at]);
            }
            at += close.len();
        } else if rest.starts_with(open.as_bytes()) {
            (depth, at) = (depth + 1, at + open.len());
        } else {
            at += 1;
        }
    }
    None
}

/// What stands before the colon of a link, if it has one.
fn namespace(link: &str) -> &str {
    link.find(['|', ']', ':', '\n', '\r'])
        .filter(|&end| link[end..].starts_with(':'))
        .map_or("", |end| link[..end].trim())
}

/// What a link shows, unless it is a file, a category or another language's page.
fn link_text(inner: &str) -> Option<&str> {
    let space = namespace(inner);
    let language = space.split('-').next().is_some_and(|code| {
        (2..=3).contains(&code.len()) && code.bytes().all(|byte| byte.is_ascii_lowercase())
    });
    if listed(NAMESPACES, space) {
        return None;
    }
    match inner.split_once('|') {
        Some((_, shown)) if !shown.is_empty() => Some(shown),
        // An empty text stands for the title without its bracket.
        Some((title, _)) => title.split(['(', '（']).next(),
        None => (!language).then(|| inner.trim_start_matches(':')),
    }
}

/// The first form in `-{zh-hans:one;zh-hant:other}-`, or the only one.
fn variant(inner: &str) -> &str {
    let forms = match inner.split_once('|') {
        Some(("H" | "T" | "-", _)) => "",
        Some((flags, forms)) if flags.is_ascii() && !flags.contains('[') => forms,
        _ => inner,
    };
    let named = forms.split_once(':').filter(|(name, _)| name.trim().starts_with("zh"));
    named.and_then(|(_, rest)| rest.split(';').next()).unwrap_or(forms)
}

fn external_link(text: &str) -> Option<&str> {
    let inner = text
        .strip_prefix('[')
        .filter(|rest| ["http://", "https://", "ftp://", "//"].iter().any(|start| rest.starts_with(start)))?;
    inner.find([']', '\n', '[']).filter(|&end| inner[end..].starts_with(']')).map(|end| &inner[..end])
}

/// The length of a word such as `__NOTOC__`.
fn switch(text: &str) -> Option<usize> {
    let name = text.strip_prefix("__")?;
    let rest = name.trim_start_matches(|found: char| found.is_ascii_uppercase());
    (rest.starts_with("__") && rest.len() < name.len()).then(|| text.len() - rest.len() + 2)
}

/// The length of the comment or tag that `text` starts with, and of its element if that is hidden.
fn tag<'a>(text: &'a str, out: &mut String) -> Result<Option<usize>, Unbalanced<'a>> {
    let near = &text.as_bytes()[..text.len().min(REACH)];
    if text.starts_with("<!--") {
        return memchr::memmem::find(near, b"-->").map(|end| Some(end + 3)).ok_or((text, "<!--"));
    }
    let Some(rest) = text.strip_prefix('<') else { return Ok(None) };
    let rest = rest.trim_start_matches(['/', '!', '?']);
    let name = &rest[..rest
        .find(|found: char| !found.is_ascii_alphanumeric() && !"-:".contains(found))
        .unwrap_or(rest.len())];
    let is_tag =
        name.starts_with(char::is_alphabetic) && rest[name.len()..].starts_with([' ', '\t', '\n', '/', '>']);
    let Some(mut end) = is_tag.then(|| tag_length(near)).flatten() else { return Ok(None) };
    if listed(HIDDEN, name) && !text.starts_with("</") && !text[..end].ends_with("/>") {
        // Such an element never holds its like, so the next tag of its name must close it.
        let named = |at: usize| {
            near.get(at..=at + name.len()).is_some_and(|own| {
                own[..name.len()].eq_ignore_ascii_case(name.as_bytes())
                    && !own[name.len()].is_ascii_alphanumeric()
            })
        };
        let closes = |at: usize| near.get(at + 1) == Some(&b'/');
        let next =
            memchr::memchr_iter(b'<', near).find(|&at| at >= end && named(at + 1 + usize::from(closes(at))));
        end = next
            .filter(|&at| closes(at))
            .and_then(|at| Some(at + tag_length(&near[at..])?))
            .ok_or((text, &text[..=name.len()]))?;
    }
    match name {
        "a" | "A" if !text.starts_with("</") && !text[..end].ends_with("/>") => out.push(LINK_START),
        // A reading sits above single characters, so it shows no boundary.
        _ if listed("rt rp rb ruby", name) => {}
        _ => out.push(if listed(INLINE, name) { ' ' } else { '\n' }),
    }
    Ok(Some(end))
}

/// The bytes of the tag that `bytes` starts with, whose quoted values may hold anything.
fn tag_length(bytes: &[u8]) -> Option<usize> {
    let (mut at, mut values) = (1, 0);
    while values <= VALUES {
        match bytes[at..] {
            [] | [b'<', ..] => return None,
            [b'>', ..] => return Some(at + 1),
            [b'=', quote @ (b'"' | b'\''), ..] => {
                (at, values) = (at + 3 + memchr::memchr(quote, &bytes[at + 2..])?, values + 1);
            }
            _ => at += 1,
        }
    }
    None
}
