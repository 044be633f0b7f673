//! The words of a command, and numbers as tc reads them.

use switchd_model::diagnostic::excerpt;

use crate::notes::{Fault, Notes, Place, Result};

/// One argument.
#[derive(Clone, Debug, Default)]
pub struct Word {
    pub text: String,
    pub place: Place,
    /// Part of it is an expansion, left as written, whose value only a shell could know.
    pub is_unknown: bool,
}

impl Word {
    pub fn new(text: impl Into<String>, place: Place) -> Self {
        Self { text: text.into(), place, is_unknown: false }
    }

    pub fn is_numeric(&self) -> bool {
        self.text.starts_with(|c: char| c.is_ascii_digit())
    }

    /// Whether it is `full`, or a start of it, as tc allows for many words.
    pub fn abbreviates(&self, full: &str) -> bool {
        !self.text.is_empty() && full.starts_with(&self.text)
    }

    /// The word's text, unless only a shell could know it.
    pub fn known(&self) -> Result<&str> {
        if !self.is_unknown {
            return Ok(&self.text);
        }
        Err(self.place.fault(
            format!("the value of `{}` is not known without running a shell", excerpt(&self.text)),
            "write the value in its place, or import what `tc qdisc show` prints once the script \
             has run; a `base-time` of 0 suits a cycle that starts on whole multiples of itself",
        ))
    }

    /// The word is no value for `key`.
    pub fn refuse(&self, key: &str, remedy: impl Into<String>) -> Fault {
        self.place.fault(format!("`{}` is not a value for `{key}`", excerpt(&self.text)), remedy)
    }

    /// A decimal number of at most `max`.
    pub fn decimal(&self, key: &str, max: u64) -> Result<u64> {
        self.in_radix(self.known()?, 10, key, max)
    }

    /// A number with or without `0x`, which tc takes as hexadecimal either way.
    pub fn hexadecimal(&self, key: &str) -> Result<u64> {
        u64::from_str_radix(without_0x(self.known()?), 16)
            .map_err(|_| self.refuse(key, "write a hexadecimal number"))
    }

    /// A number as C writes it, so that a leading zero means octal.
    pub fn c_number(&self, key: &str, max: u64, notes: &Notes) -> Result<u64> {
        let text = self.known()?;
        let magnitude = text.strip_prefix('-').filter(|_| key == "sendslope").unwrap_or(text);
        if without_0x(magnitude) != magnitude {
            return self.in_radix(without_0x(magnitude), 16, key, max);
        }
        let decimal = self.in_radix(magnitude, 10, key, max)?;
        if !magnitude.starts_with('0') || decimal < 8 {
            return Ok(decimal);
        }
        let remedy = "remove the leading zero if the number is meant as decimal";
        let octal = u64::from_str_radix(magnitude, 8).map_err(|_| self.refuse(key, remedy))?;
        let cause = format!("tc reads `{}` as octal, so it is {octal}", excerpt(text));
        notes.warn(self.place, cause, remedy);
        Ok(octal)
    }

    fn in_radix(&self, digits: &str, radix: u32, key: &str, max: u64) -> Result<u64> {
        u64::from_str_radix(digits, radix).ok().filter(|&value| value <= max).ok_or_else(|| {
            self.refuse(key, format!("write a whole number from 0 to {max}, without a unit"))
        })
    }
}

fn without_0x(text: &str) -> &str {
    text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")).unwrap_or(text)
}

/// The words of a command that are still to be read.
pub struct Words<'a>(pub &'a [Word]);

impl<'a> Words<'a> {
    pub fn next(&mut self) -> Option<&'a Word> {
        self.0.split_off_first()
    }

    pub fn next_if(&mut self, is_wanted: impl Fn(&Word) -> bool) -> Option<&'a Word> {
        self.0.first().filter(|word| is_wanted(word))?;
        self.next()
    }

    /// The word after `key`.
    pub fn value_of(&mut self, key: &Word) -> Result<&'a Word> {
        self.next().ok_or_else(|| {
            let cause = format!("`{}` lacks a value", excerpt(&key.text));
            key.place.fault(cause, "check that the command was copied whole")
        })
    }

    /// The next words, for as long as they are wanted.
    pub fn run(&mut self, is_wanted: impl Fn(&Word) -> bool) -> &'a [Word] {
        let count = self.0.iter().take_while(|word| is_wanted(word)).count();
        self.0.split_off(..count).unwrap_or_default()
    }
}
