//! Reads one JSON document, or several in a row. Whole numbers keep all their digits.

use std::cell::Cell;
use std::fmt;

use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use switchd_model::diagnostic::excerpt;

use super::{Budget, Node};
use crate::notes::{Fault, Place, Result};

/// No name of YANG's or tc's comes near this, and every item of an array has a copy.
const MAX_NAME_LEN: usize = 200;

/// A nameless node for each top-level object, also of a top-level array.
pub fn parse(text: &str, file: usize, budget: &Budget) -> Result<Vec<Node>> {
    let context = Context { text, budget, refusal: Cell::new(None) };
    let (mut nodes, mut offset) = (Vec::new(), 0);
    let mut documents = serde_json::Deserializer::from_str(text).into_iter::<IgnoredAny>();
    while let Some(document) = documents.next() {
        document.map_err(|error| malformed(&error, text, Place { file, offset: 0 }))?;
        let (place, part) = (Place { file, offset }, &text[offset..documents.byte_offset()]);
        let seed = Seed { context: &context, key: "", place, depth: 0, into: &mut nodes };
        seed.deserialize(&mut serde_json::Deserializer::from_str(part)).map_err(|error| {
            context.refusal.take().unwrap_or_else(|| malformed(&error, part, place))
        })?;
        offset = documents.byte_offset();
    }
    Ok(nodes)
}

/// An error in `part`, which begins at `start`.
fn malformed(error: &serde_json::Error, part: &str, start: Place) -> Fault {
    let before = part.split_inclusive('\n').take(error.line().saturating_sub(1));
    let offset = start.offset + before.map(str::len).sum::<usize>();
    let cause = format!("the JSON is malformed: {}", excerpt(&error.to_string()));
    Place { offset, ..start }.fault(cause, "correct it here, and check that the file is complete")
}

struct Context<'a> {
    text: &'a str,
    budget: &'a Budget,
    /// Why reading was stopped, since serde's errors carry only text.
    refusal: Cell<Option<Fault>>,
}

/// Reads the value of `key`, and adds its nodes to `into`.
struct Seed<'a> {
    context: &'a Context<'a>,
    key: &'a str,
    place: Place,
    depth: usize,
    into: &'a mut Vec<Node>,
}

impl Seed<'_> {
    fn spend<E: de::Error>(&self) -> std::result::Result<(), E> {
        self.context.budget.spend(self.depth, self.place).map_err(|fault| {
            self.context.refusal.set(Some(fault));
            E::custom("too large")
        })
    }

    fn push(self, text: String, children: Vec<Node>) {
        let (module, name) = self.key.split_once(':').unwrap_or(("", self.key));
        let (name, module) = (name.to_owned(), module.to_owned());
        let first = children.first().filter(|_| self.key.is_empty() || self.is_repeat(&name));
        let place = first.map_or(self.place, |first| first.place);
        self.into.push(Node { name, module, text, children, place, ..Node::default() });
    }

    /// Later items of an array are far from its key.
    fn is_repeat(&self, name: &str) -> bool {
        self.into.last().is_some_and(|last| last.name == name)
    }

    fn leaf<E: de::Error>(self, value: impl ToString) -> std::result::Result<(), E> {
        self.spend()?;
        self.push(value.to_string(), Vec::new());
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for Seed<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, from: D) -> std::result::Result<(), D::Error> {
        from.deserialize_any(self)
    }
}

/// A key that points into the text, unless it has escapes.
#[derive(serde::Deserialize)]
struct Key<'a>(#[serde(borrow)] std::borrow::Cow<'a, str>);

macro_rules! leaves {
    ($($method:ident: $type:ty),*) => {$(
        fn $method<E: de::Error>(self, value: $type) -> std::result::Result<(), E> {
            self.leaf(value)
        }
    )*};
}

impl<'de> Visitor<'de> for Seed<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any value")
    }

    leaves!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_str: &str);

    /// It may have been rounded, so it is written in a way that reads as no whole number.
    fn visit_f64<E: de::Error>(self, value: f64) -> std::result::Result<(), E> {
        self.leaf(format!("{value:?}"))
    }

    fn visit_unit<E: de::Error>(self) -> std::result::Result<(), E> {
        self.leaf("")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> std::result::Result<(), A::Error> {
        self.spend()?;
        let Self { context, key, place, depth, into } = self;
        let depth = depth + 1;
        while items.next_element_seed(Seed { context, key, place, depth, into })?.is_some() {}
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> std::result::Result<(), A::Error> {
        self.spend()?;
        let (context, depth, mut children) = (self.context, self.depth + 1, Vec::new());
        while let Some(Key(key)) = members.next_key()? {
            if key.len() > MAX_NAME_LEN {
                return Err(de::Error::custom("a name is too long"));
            }
            let offset = key.as_ptr().addr().wrapping_sub(context.text.as_ptr().addr());
            let offset = if offset < context.text.len() { offset } else { self.place.offset };
            let (place, into) = (Place { offset, ..self.place }, &mut children);
            members.next_value_seed(Seed { context, key: &key, place, depth, into })?;
        }
        self.push(String::new(), children);
        Ok(())
    }
}
