//! Splits a script, or a page copied from a terminal, into commands and words. It runs nothing.
//!
//! A shell's own rules would refuse much that people paste, and keep no places.

use super::MAX_TEXT_BYTES;
use super::variables::{Variables, assignment, is_name_char};
use super::words::Word;
use crate::notes::{Place, Result};

/// One simple command, or one line of output.
pub struct Line {
    pub words: Vec<Word>,
    /// It is inside a condition, a loop or a function.
    pub is_conditional: bool,
}

/// The commands of a text.
#[derive(Default)]
pub struct Script {
    pub lines: Vec<Line>,
    /// The comments that could also be a command behind root's prompt.
    pub doubtful_comments: Vec<Place>,
}

/// Splits `text`. With `hash_is_prompt`, `# tc ...` is a command and no comment.
pub fn split(text: &str, hash_is_prompt: bool) -> Result<Script> {
    let mut lexer = Lexer { text, hash_is_prompt, ..Lexer::default() };
    while let Some(c) = lexer.rest().chars().next() {
        lexer.step(c)?;
    }
    lexer.end_command(false);
    Ok(lexer.script)
}

#[derive(Default)]
struct Lexer<'a> {
    text: &'a str,
    at: usize,
    hash_is_prompt: bool,
    word: Option<Word>,
    words: Vec<Word>,
    is_quoted: bool,
    is_chained: bool,
    /// The next word is where output is sent.
    is_redirected: bool,
    variables: Variables,
    expanded_bytes: usize,
    script: Script,
}

/// Web pages and editors add blanks that have no width.
fn is_blank(c: char) -> bool {
    c != '\n' && (c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}'))
}

impl<'a> Lexer<'a> {
    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn eat(&mut self, wanted: &str) -> bool {
        let is_there = self.rest().starts_with(wanted);
        self.at += if is_there { wanted.len() } else { 0 };
        is_there
    }

    fn take_while(&mut self, is_wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let taken = &rest[..rest.find(|c| !is_wanted(c)).unwrap_or(rest.len())];
        self.at += taken.len();
        taken
    }

    fn word(&mut self, start: usize) -> &mut Word {
        self.word.get_or_insert_with(|| Word::new("", Place::at(start)))
    }

    fn step(&mut self, c: char) -> Result<()> {
        let start = self.at;
        self.at += c.len_utf8();
        match c {
            '$' | '`' => return self.expand(start),
            '\\' => self.escape(start),
            // A terminal's colours, from `tc -color` or a recorded session.
            '\u{1b}' if self.eat("[") => {
                self.take_while(|c| c.is_ascii_digit() || c == ';' || c == '?');
                self.at += usize::from(self.rest().starts_with(|c: char| c.is_ascii_alphabetic()));
            }
            '"' if self.is_quoted => self.is_quoted = false,
            _ if self.is_quoted => self.word(start).text.push(c),
            '"' | '\'' if self.quote_closes(c) => {
                self.is_quoted = c == '"';
                let literal = if self.is_quoted { "" } else { self.take_while(|c| c != '\'') };
                self.at += usize::from(!self.is_quoted);
                self.word(start).text.push_str(literal);
            }
            '#' if self.word.is_none() => self.comment(start),
            '\n' => self.end_command(false),
            ';' => {
                self.end_command(false);
                if self.eat(";") {
                    self.variables.end_branch();
                }
            }
            '&' | '|' => {
                let is_chained = self.eat("&") || self.eat("|");
                self.end_command(is_chained);
            }
            '>' => self.redirect(),
            _ if is_blank(c) => self.end_word(),
            // Word processors turn a minus into a dash.
            '\u{2212}' | '\u{2010}'..='\u{2013}' => self.word(start).text.push('-'),
            _ => self.word(start).text.push(c),
        }
        Ok(())
    }

    /// A quote runs over lines only from the start of a word or value, and so not from `don't`.
    fn quote_closes(&self, quote: char) -> bool {
        let may_span = self.word.as_ref().is_none_or(|word| word.text.ends_with('='));
        let mut stops = self.rest().matches(|c| c == quote || (c == '\n' && !may_span));
        stops.next().is_some_and(|stop| stop != "\n")
    }

    fn escape(&mut self, start: usize) {
        let has_blanks = !self.take_while(is_blank).is_empty();
        if has_blanks && !self.is_quoted && self.rest().starts_with('#') {
            self.take_while(|c| c != '\n');
        }
        let is_at_end = self.eat("\n");
        if has_blanks && self.is_quoted {
            self.word(start).text.push(' ');
        } else if has_blanks {
            self.end_word();
        } else if let Some(c) = self.rest().chars().next().filter(|_| !is_at_end) {
            self.at += c.len_utf8();
            self.word(start).text.push(c);
        }
        // The shell's prompt for a further line.
        if is_at_end && self.rest().starts_with("> ") && !self.rest().starts_with("> /") {
            self.at += 1;
        }
    }

    fn comment(&mut self, start: usize) {
        self.take_while(is_blank);
        let is_command = ["tc ", "sudo ", "/sbin/tc ", "/usr/sbin/tc ", "./tc ", "ip netns exec "]
            .iter()
            .any(|command| self.rest().starts_with(command));
        if is_command && self.hash_is_prompt {
            return self.end_command(false);
        }
        let comment = self.take_while(|c| c != '\n');
        if is_command && comment.contains(" qdisc ") {
            self.script.doubtful_comments.push(Place::at(start));
        }
    }

    fn redirect(&mut self) {
        if self.word.as_ref().is_some_and(|word| word.text == "1" || word.text == "2") {
            self.word = None;
        }
        self.end_word();
        _ = self.eat(">") || self.eat("&");
        // At the start of a line it is a prompt, or a mail's quotation mark.
        self.is_redirected = !self.words.is_empty();
    }

    fn expand(&mut self, start: usize) -> Result<()> {
        let name = if self.text[start..].starts_with('`') {
            self.take_while(|c| c != '`' && c != '\n');
            self.eat("`");
            ""
        } else if self.rest().starts_with('(') {
            self.bracketed('(', ')');
            ""
        } else if self.rest().starts_with('{') {
            self.bracketed('{', '}').trim_matches(['{', '}'])
        } else if self.eat("@") || self.eat("*") || self.eat("#") {
            ""
        } else {
            self.take_while(is_name_char)
        };
        let written = &self.text[start..self.at];
        let Some(value) = self.variables.get(name).map(str::to_owned) else {
            let word = self.word(start);
            word.text.push_str(written);
            word.is_unknown |= written != "$";
            return Ok(());
        };
        self.expanded_bytes += value.len();
        if self.expanded_bytes > MAX_TEXT_BYTES {
            let cause = format!("variables expand to more than {} MiB", MAX_TEXT_BYTES >> 20);
            return Err(Place::at(start).fault(cause, "check that this is the file you meant"));
        }
        let is_assigned =
            |word: &Word| assignment(&word.text[..word.text.floor_char_boundary(128)]).is_some();
        let is_whole = self.is_quoted || self.word.as_ref().is_some_and(is_assigned);
        for c in value.chars() {
            match c.is_whitespace() && !is_whole {
                true => self.end_word(),
                false => self.word(start).text.push(c),
            }
        }
        Ok(())
    }

    /// Takes the text up to the bracket that closes the next one, or else to the end of the line.
    fn bracketed(&mut self, open: char, close: char) -> &'a str {
        let (rest, mut depth, mut previous) = (self.rest(), 0, ' ');
        let end = rest.find(|c| {
            depth += i32::from(c == open) - i32::from(c == close);
            let is_end = depth == 0 || (c == '\n' && !matches!(previous, '\\' | '|'));
            previous = c;
            is_end
        });
        let taken = &rest[..end.unwrap_or(rest.len())];
        self.at += taken.len();
        self.at += usize::from(self.rest().starts_with(close));
        taken
    }

    fn end_word(&mut self) {
        if let Some(word) = self.word.take()
            && !std::mem::take(&mut self.is_redirected)
        {
            self.words.push(word);
        }
    }

    fn end_command(&mut self, is_next_chained: bool) {
        self.end_word();
        self.is_redirected = false;
        let words = std::mem::take(&mut self.words);
        let is_chained = std::mem::replace(&mut self.is_chained, is_next_chained);
        if !words.is_empty() {
            self.variables.observe(&words, is_chained);
            self.script.lines.push(Line { words, is_conditional: self.variables.is_in_block() });
        }
    }
}
