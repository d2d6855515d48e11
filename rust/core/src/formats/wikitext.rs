//! Wikitext and HTML as plain text, with a space wherever the markup shows a word boundary.
//!
//! Links, emphasis and other inline tags leave their text between spaces. Templates, tables, files and
//! formulas leave a line end, since the words on either side were never neighbours. References leave a space,
//! and comments nothing. Character references, such as `&amp;`, stay.
//!
//! The input may be any fragment of either language, or a mixture. Every search for a closing mark is
//! bounded, and a line whose markup is unbalanced is left out and reported, since its boundaries cannot be
//! trusted.
//!
//! That is why no library parses here. A WHATWG tokeniser lets an unclosed comment or quote swallow the rest
//! of the file without a report, and `parse-wiki-text-2` takes exponential time on unclosed templates, tables
//! and references.

use crate::base::runtime::Job;
use crate::text::{Block, MalformedLines};

/// The white space that stands before the text of a link in the output. No other tab is written.
pub(crate) const LINK_START: char = '\t';
const LINE_ENDS: [char; 2] = ['\n', '\r'];
/// An opening mark that is not closed within this many bytes is taken for unbalanced.
const MAX_CONSTRUCT_BYTES: usize = 1 << 17;
/// Links and conversions that are nested deeper are taken for unbalanced.
const MAX_DEPTH: usize = 8;
/// The same for the brackets of one kind within a construct, such as templates within a template.
const MAX_BRACKET_DEPTH: usize = 32;
/// Something with more quoted attribute values than this is not taken for a tag.
const MAX_QUOTED_VALUES: usize = 200;
/// The elements whose content is not running text.
const HIDDEN_ELEMENTS: &str = "ref references math chem score gallery timeline imagemap \
     syntaxhighlight source pre code script style svg rt rp";
/// The elements that do not break their line. Any other is a block.
const INLINE_ELEMENTS: &str = "a abbr b bdi big cite del dfn em font i ins kbd mark nowiki \
     q ref s small span strong sub sup time tt u var wbr";
/// The elements that put a reading above single characters, and so show no word boundary.
const RUBY_ELEMENTS: &str = "rt rp rb ruby";
/// A link into one of these namespaces shows no text where it stands.
const HIDDEN_NAMESPACES: &str =
    "file image media category 文件 档案 檔案 图像 圖像 分类 分類 ファイル 画像 カテゴリ ไฟล์ หมวดหมู่";
/// After `#`, these words make a line a redirect.
const REDIRECT_WORDS: &str = "redirect 重定向 重新導向 転送 เปลี่ยนทาง";

/// Whether `name` is one of the space-separated `names`, in any ASCII case.
fn is_among(names: &str, name: &str) -> bool {
    names.split(' ').any(|listed| listed.eq_ignore_ascii_case(name))
}

/// A construct of wikitext that may hold others.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Construct {
    Template,
    Table,
    Link,
    /// The forms of some text in several scripts, as the Chinese Wikipedia has them.
    Conversion,
}

impl Construct {
    /// The construct that `text` starts with, if any.
    fn starting(text: &str) -> Option<Self> {
        match text.as_bytes() {
            [b'{', b'{', ..] => Some(Self::Template),
            [b'{', b'|', ..] => Some(Self::Table),
            [b'[', b'[', ..] => Some(Self::Link),
            // `-{{` is a hyphen before a template.
            [b'-', b'{', rest @ ..] if !rest.starts_with(b"{") => Some(Self::Conversion),
            _ => None,
        }
    }

    /// The opening mark and the closing mark.
    fn marks(self) -> (&'static str, &'static str) {
        match self {
            Self::Template => ("{{", "}}"),
            Self::Table => ("{|", "|}"),
            Self::Link => ("[[", "]]"),
            Self::Conversion => ("-{", "}-"),
        }
    }
}

/// Markup that is opened and not closed, or the reverse.
struct Unbalanced<'a> {
    /// The input from the mark on.
    rest: &'a str,
    mark: &'a str,
}

/// The plain text of `block`, and its lines with unbalanced markup, which are left out.
///
/// ```
/// use corpuscle_core::base::runtime::Job;
/// use corpuscle_core::formats::wikitext::strip_markup;
/// use corpuscle_core::text::Block;
///
/// let (text, faults) = strip_markup(&Block::new("'''东京'''是[[日本国|日本]]的首都\n没有[[结尾\n"), &Job::default())?;
/// assert_eq!(text.split_whitespace().collect::<Vec<_>>(), ["东京", "是", "日本", "的首都"]);
/// assert_eq!(faults.count, 1);
/// # Ok::<(), corpuscle_core::Error>(())
/// ```
pub fn strip_markup(block: &Block, job: &Job) -> crate::Result<(String, MalformedLines)> {
    let mut out = String::new();
    let mut faults = MalformedLines::default();
    let mut rest = block.text;
    while !rest.is_empty() {
        let line_start = out.len();
        // The marks of lists, indents and headings show no text.
        let line = rest.trim_start_matches(['*', '#', ':', ';', '=', ' ', '\t']);
        let is_redirect = rest.starts_with('#')
            && line
                .split_once(['[', '\n', '\r'])
                .is_some_and(|(word, _)| is_among(REDIRECT_WORDS, word.trim()));
        rest = match strip_line(line, 0, &mut out) {
            Ok(rest) => rest,
            Err(Unbalanced { rest, mark }) => {
                faults.add(|| (block.line_of(rest), format!("unbalanced {mark}")));
                out.truncate(line_start);
                // Within a link, `rest` ends where the link does, so the line's end is looked for in the
                // block.
                let offset = rest.as_ptr().addr() - block.text.as_ptr().addr();
                block.text[offset..].split_once(LINE_ENDS).map_or("", |(_, next_lines)| next_lines)
            }
        };
        let kept =
            if is_redirect { 0 } else { out[line_start..].trim_end_matches(['=', ' ', LINK_START]).len() };
        out.truncate(line_start + kept);
        out.push('\n');
        job.check()?;
    }
    Ok((out, faults))
}

/// Appends the plain text up to the first line end outside any markup, and returns what follows that line
/// end. `depth` is the number of links and conversions that `text` lies within.
fn strip_line<'a>(mut text: &'a str, depth: usize, out: &mut String) -> Result<&'a str, Unbalanced<'a>> {
    loop {
        let plain_len =
            text.find(['\n', '\r', '{', '}', '[', ']', '<', '\'', '-', '_']).unwrap_or(text.len());
        out.extend(
            text[..plain_len].chars().map(|character| if character == LINK_START { ' ' } else { character }),
        );
        text = &text[plain_len..];
        let Some(first) = text.chars().next().filter(|first| !LINE_ENDS.contains(first)) else {
            return Ok(&text[text.len().min(1)..]);
        };
        let markup_len = if let Some(construct) = Construct::starting(text) {
            strip_construct(text, construct, depth, out)?
        } else if text.starts_with("]]") || text.starts_with("}}") {
            return Err(Unbalanced { rest: text, mark: &text[..2] });
        } else if let Some(content) = external_link(text) {
            strip_link_text(content.split_once(' ').map_or("", |(_url, shown)| shown), depth, out)?;
            content.len() + "[]".len()
        } else if text.starts_with("''") {
            out.push(' ');
            text.len() - text.trim_start_matches('\'').len()
        } else if let Some(len) = strip_html(text, out)?.or_else(|| behaviour_switch_len(text)) {
            len
        } else {
            out.push(first);
            1
        };
        text = &text[markup_len..];
    }
}

/// Appends what the `construct` at the start of `text` shows, and returns its length.
fn strip_construct<'a>(
    text: &'a str,
    construct: Construct,
    depth: usize,
    out: &mut String,
) -> Result<usize, Unbalanced<'a>> {
    let (open, close) = construct.marks();
    let content = content_of(text, construct)
        .filter(|_| depth < MAX_DEPTH)
        .ok_or(Unbalanced { rest: text, mark: open })?;
    match construct {
        Construct::Link => match link_text(content) {
            Some(shown) => strip_link_text(shown, depth, out)?,
            None => out.push('\n'),
        },
        Construct::Conversion => strip_nested(first_variant(content), depth, out)?,
        Construct::Template | Construct::Table => out.push('\n'),
    }
    Ok(open.len() + content.len() + close.len())
}

/// Appends the plain text of all of `text`, which lies within a construct at `depth`.
fn strip_nested<'a>(mut text: &'a str, depth: usize, out: &mut String) -> Result<(), Unbalanced<'a>> {
    while !text.is_empty() {
        text = strip_line(text, depth + 1, out)?;
    }
    Ok(())
}

/// Like [`strip_nested`], between the white space that marks a link.
fn strip_link_text<'a>(text: &'a str, depth: usize, out: &mut String) -> Result<(), Unbalanced<'a>> {
    out.push(LINK_START);
    strip_nested(text, depth, out)?;
    out.push(' ');
    Ok(())
}

/// What lies between the marks of the `construct` that `text` starts with, unless it is not closed. A
/// conversion must close on its line, and so must a link, except to a file.
fn content_of(text: &str, construct: Construct) -> Option<&str> {
    let (open, close) = construct.marks();
    let is_one_line = match construct {
        Construct::Conversion => true,
        Construct::Link => !is_among(HIDDEN_NAMESPACES, namespace(&text[open.len()..])),
        Construct::Template | Construct::Table => false,
    };
    let bytes = text.as_bytes();
    let mut offset = open.len();
    let mut depth = 1;
    let mut has_external_link = false;
    while offset < bytes.len().min(MAX_CONSTRUCT_BYTES)
        && depth <= MAX_BRACKET_DEPTH
        && !(is_one_line && b"\n\r".contains(&bytes[offset]))
    {
        // A table may hold a template that ends with a bar, and a caption may end with an external link.
        let rest = &bytes[offset..];
        has_external_link |= bytes[..offset].ends_with(b"[http");
        let closes_other =
            rest.starts_with(b"|}}") || (depth == 1 && has_external_link && rest.starts_with(b"]]]"));
        if rest.starts_with(close.as_bytes()) && !closes_other {
            depth -= 1;
            if depth == 0 {
                return Some(&text[open.len()..offset]);
            }
            offset += close.len();
        } else if rest.starts_with(open.as_bytes()) {
            depth += 1;
            offset += open.len();
        } else {
            offset += 1;
        }
    }
    None
}

/// What stands before the colon in the target of a link, or nothing if there is no colon.
fn namespace(link: &str) -> &str {
    link.find(['|', ']', ':', '\n', '\r'])
        .filter(|&end| link[end..].starts_with(':'))
        .map_or("", |end| link[..end].trim())
}

/// What the link with this `content` shows, unless it is to a file, a category or another language's page.
fn link_text(content: &str) -> Option<&str> {
    let namespace = namespace(content);
    if is_among(HIDDEN_NAMESPACES, namespace) {
        return None;
    }
    let is_interlanguage = namespace.split('-').next().is_some_and(|code| {
        (2..=3).contains(&code.len()) && code.bytes().all(|byte| byte.is_ascii_lowercase())
    });
    match content.split_once('|') {
        Some((_, shown)) if !shown.is_empty() => Some(shown),
        // An empty text stands for the title without its part in parentheses.
        Some((title, _)) => title.split(['(', '（']).next(),
        None => (!is_interlanguage).then(|| content.trim_start_matches(':')),
    }
}

/// The first form in the `content` of a conversion such as `-{zh-hans:one;zh-hant:other}-`, or its only form.
fn first_variant(content: &str) -> &str {
    let forms = match content.split_once('|') {
        // These flags set a rule, and show nothing.
        Some(("H" | "T" | "-", _)) => "",
        Some((flags, forms)) if flags.is_ascii() && !flags.contains('[') => forms,
        _ => content,
    };
    let after_code = forms.split_once(':').filter(|(code, _)| code.trim().starts_with("zh"));
    after_code.and_then(|(_, rest)| rest.split(';').next()).unwrap_or(forms)
}

/// The content of the link such as `[https://example.org text]` that `text` starts with, if there is one.
fn external_link(text: &str) -> Option<&str> {
    let rest = text.strip_prefix('[').filter(|rest| {
        ["http://", "https://", "ftp://", "//"].iter().any(|scheme| rest.starts_with(scheme))
    })?;
    rest.find([']', '\n', '[']).filter(|&end| rest[end..].starts_with(']')).map(|end| &rest[..end])
}

/// The length of the behaviour switch, such as `__NOTOC__`, that `text` starts with, if there is one.
fn behaviour_switch_len(text: &str) -> Option<usize> {
    let name = text.strip_prefix("__")?;
    let rest = name.trim_start_matches(|character: char| character.is_ascii_uppercase());
    (rest.starts_with("__") && rest.len() < name.len()).then(|| text.len() - rest.len() + 2)
}

/// If `text` starts with a comment or a tag, appends the white space that it shows and returns its length.
/// The length of a hidden element's start tag covers the whole element.
fn strip_html<'a>(text: &'a str, out: &mut String) -> Result<Option<usize>, Unbalanced<'a>> {
    let window = &text.as_bytes()[..text.len().min(MAX_CONSTRUCT_BYTES)];
    if text.starts_with("<!--") {
        let end = memchr::memmem::find(window, b"-->").ok_or(Unbalanced { rest: text, mark: "<!--" })?;
        return Ok(Some(end + "-->".len()));
    }
    let Some(name) = tag_name(text) else { return Ok(None) };
    let Some(mut len) = tag_len(window) else { return Ok(None) };
    let is_start_tag = |len: usize| !text.starts_with("</") && !text[..len].ends_with("/>");
    if is_among(HIDDEN_ELEMENTS, name) && is_start_tag(len) {
        len = element_len(window, name, len)
            .ok_or_else(|| Unbalanced { rest: text, mark: &text[..=name.len()] })?;
    }
    match name {
        "a" | "A" if is_start_tag(len) => out.push(LINK_START),
        _ if is_among(RUBY_ELEMENTS, name) => {}
        _ => out.push(if is_among(INLINE_ELEMENTS, name) { ' ' } else { '\n' }),
    }
    Ok(Some(len))
}

/// The name of the tag that `text` seems to start with.
fn tag_name(text: &str) -> Option<&str> {
    let rest = text.strip_prefix('<')?.trim_start_matches(['/', '!', '?']);
    let name_len =
        rest.find(|character: char| !character.is_ascii_alphanumeric() && !"-:".contains(character))?;
    let (name, rest) = rest.split_at(name_len);
    (name.starts_with(char::is_alphabetic) && rest.starts_with([' ', '\t', '\n', '/', '>'])).then_some(name)
}

/// The length of the tag that `bytes` starts with, whose quoted values may hold anything.
fn tag_len(bytes: &[u8]) -> Option<usize> {
    let mut offset = 1;
    let mut quoted_values = 0;
    while quoted_values <= MAX_QUOTED_VALUES {
        match bytes[offset..] {
            [] | [b'<', ..] => return None,
            [b'>', ..] => return Some(offset + 1),
            [b'=', quote @ (b'"' | b'\''), ..] => {
                offset += 3 + memchr::memchr(quote, &bytes[offset + 2..])?;
                quoted_values += 1;
            }
            _ => offset += 1,
        }
    }
    None
}

/// The length of the hidden element `name` that `bytes` starts with, unless it is not closed. Such an element
/// never holds another of its name, so the next tag of that name must be its end tag.
fn element_len(bytes: &[u8], name: &str, start_tag_len: usize) -> Option<usize> {
    let has_name_at = |offset: usize| {
        bytes.get(offset..=offset + name.len()).is_some_and(|candidate| {
            candidate[..name.len()].eq_ignore_ascii_case(name.as_bytes())
                && !candidate[name.len()].is_ascii_alphanumeric()
        })
    };
    let is_end_tag = |offset: usize| bytes.get(offset + 1) == Some(&b'/');
    let next_tag = memchr::memchr_iter(b'<', bytes)
        .find(|&offset| offset >= start_tag_len && has_name_at(offset + 1 + usize::from(is_end_tag(offset))))
        .filter(|&offset| is_end_tag(offset))?;
    Some(next_tag + tag_len(&bytes[next_tag..])?)
}
