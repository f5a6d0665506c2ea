//! The words and marks of the DOT language.

use crate::error::{Fault, Result};
use crate::text::Cursor;

const KEYWORDS: [&str; 6] = ["strict", "graph", "digraph", "subgraph", "node", "edge"];
const MARKS: [&str; 10] = ["--", "->", "{", "}", "[", "]", "=", ";", ",", ":"];

#[derive(PartialEq)]
pub(super) enum Token {
    Id(String),
    /// A keyword in lower case, or punctuation.
    Mark(&'static str),
    End,
}

pub(super) fn next(cursor: &mut Cursor<'_>) -> Result<Token> {
    if let Some(mark) = MARKS.into_iter().find(|mark| cursor.rest.starts_with(mark)) {
        cursor.take(mark.len());
        return Ok(Token::Mark(mark));
    }
    let is_of_word =
        |next: char| next.is_ascii_alphanumeric() || "_.".contains(next) || !next.is_ascii();
    match cursor.rest.chars().next() {
        None => Ok(Token::End),
        Some('"') => joined_strings(cursor).map(Token::Id),
        Some('<') => html(cursor).map(Token::Id),
        Some('-')
            if cursor.rest[1..].starts_with(|next: char| next.is_ascii_digit() || next == '.') =>
        {
            Ok(Token::Id(
                cursor.take(1).to_owned() + cursor.take_while(is_of_word),
            ))
        }
        Some(first) if is_of_word(first) => {
            let word = cursor.take_while(is_of_word);
            let keyword = KEYWORDS
                .into_iter()
                .find(|keyword| keyword.eq_ignore_ascii_case(word));
            Ok(keyword.map_or_else(|| Token::Id(word.to_owned()), Token::Mark))
        }
        Some(other) => Err(Fault::at(
            cursor.line,
            format!("not valid DOT: {other:?} may stand only within quotes"),
        )),
    }
}

/// Reads `"a" + "b"` as one.
fn joined_strings(cursor: &mut Cursor<'_>) -> Result<String> {
    let mut text = String::new();
    loop {
        string(cursor, &mut text)?;
        cursor.skip_blanks();
        if !cursor.rest.starts_with('+') {
            return Ok(text);
        }
        cursor.take(1);
        cursor.skip_blanks();
        if !cursor.rest.starts_with('"') {
            return Err(Fault::at(
                cursor.line,
                "not valid DOT: a string must follow `+`",
            ));
        }
    }
}

/// Other escapes than that of a quote and of a line end are left for labels to expand.
fn string(cursor: &mut Cursor<'_>, text: &mut String) -> Result<()> {
    let mut characters = cursor.rest.char_indices().skip(1);
    while let Some((at, character)) = characters.next() {
        match character {
            '"' => {
                cursor.take(at + 1);
                return Ok(());
            }
            '\\' => match characters.next().map(|(_, escaped)| escaped) {
                Some('"') => text.push('"'),
                Some('\n') | None => {}
                Some(other) => text.extend(['\\', other]),
            },
            _ => text.push(character),
        }
    }
    Err(Fault::at(cursor.line, "this string is never closed"))
}

/// The text between the tags of `<…>`.
fn html(cursor: &mut Cursor<'_>) -> Result<String> {
    let (mut text, mut depth) = (String::new(), 0);
    for (at, character) in cursor.rest.char_indices() {
        match (character, depth) {
            ('>', 1) => {
                cursor.take(at + 1);
                return Ok(Vec::from_iter(text.split_whitespace()).join(" "));
            }
            ('>', _) => depth -= 1,
            ('<', _) => {
                depth += 1;
                text.push(' ');
            }
            (_, 1) => text.push(character),
            _ => {}
        }
    }
    Err(Fault::at(cursor.line, "this `<` is never closed"))
}
