//! Instance data, and its two encodings: XML (RFC 7950) and JSON (RFC 7951).

use quick_xml::escape::escape;
use serde::ser::{Serialize, SerializeMap, Serializer};

/// A value.
#[derive(Debug)]
pub enum Value {
    /// A string, an enumeration, or a 64-bit number, which JSON also puts in quotes.
    Text(String),
    Number(u32),
    Boolean(bool),
    /// The value of a leaf of type `empty`.
    Empty,
    /// A container that means something by being there.
    Presence,
    /// An identity: its module and its name.
    Identity(&'static str, &'static str),
    Container(Container),
    /// A list or a leaf-list.
    List(Vec<Value>),
}

/// Members in the modules' order. A name starts with its module where that is not its parent's.
#[derive(Debug, Default)]
pub struct Container(Vec<(String, Value)>);

impl Container {
    pub fn of(name: &str, value: impl Into<Value>) -> Self {
        Self::default().with(name, value)
    }

    /// Adds a member, unless it is a list or container with nothing in it.
    pub fn with(mut self, name: &str, value: impl Into<Value>) -> Self {
        match value.into() {
            Value::List(items) if items.is_empty() => {}
            Value::Container(inner) if inner.0.is_empty() => {}
            value => self.0.push((name.to_owned(), value)),
        }
        self
    }

    pub fn with_some(self, name: &str, value: Option<impl Into<Value>>) -> Self {
        value.into_iter().fold(self, |container, value| container.with(name, value))
    }

    /// Adds the members of `more`.
    pub fn and(mut self, more: Self) -> Self {
        self.0.extend(more.0);
        self
    }

    pub fn write_xml(&self, depth: usize, xml: &mut String) {
        for (name, value) in &self.0 {
            value.write_xml(name, depth, xml);
        }
    }
}

fn namespace(module: &str) -> String {
    match module.starts_with("ieee") {
        true => format!("urn:ieee:std:802.1Q:yang:{module}"),
        false => format!("urn:ietf:params:xml:ns:yang:{module}"),
    }
}

impl Value {
    fn write_xml(&self, qualified: &str, depth: usize, xml: &mut String) {
        let (mut attributes, name) = match qualified.split_once(':') {
            Some((module, name)) => (format!(" xmlns=\"{}\"", namespace(module)), name),
            None => (String::new(), qualified),
        };
        let indent = "  ".repeat(depth);
        let content = match self {
            Self::List(items) => {
                return items.iter().for_each(|item| item.write_xml(qualified, depth, xml));
            }
            Self::Text(text) => escape(text).into_owned(),
            Self::Number(number) => number.to_string(),
            Self::Boolean(boolean) => boolean.to_string(),
            Self::Empty | Self::Presence => String::new(),
            Self::Identity(module, identity) => {
                // The modules' own prefixes, since some servers compare the text.
                let prefix = match *module {
                    "iana-if-type" => "ianaift",
                    "ieee802-dot1q-bridge" => "dot1q",
                    "ieee802-dot1q-types" => "dot1q-types",
                    other => other.trim_start_matches("ieee802-dot1q-"),
                };
                attributes += &format!(" xmlns:{prefix}=\"{}\"", namespace(module));
                format!("{prefix}:{identity}")
            }
            Self::Container(container) => {
                let mut inner = "\n".to_owned();
                container.write_xml(depth + 1, &mut inner);
                inner + &indent
            }
        };
        *xml += &format!("{indent}<{name}{attributes}>{content}</{name}>\n");
    }
}

impl Serialize for Container {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let mut map = to.serialize_map(Some(self.0.len()))?;
        self.0.iter().try_for_each(|(name, value)| map.serialize_entry(name, value))?;
        map.end()
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Text(text) => text.serialize(to),
            Self::Number(number) => number.serialize(to),
            Self::Boolean(boolean) => boolean.serialize(to),
            Self::Empty => [()].serialize(to),
            Self::Presence => Container::default().serialize(to),
            Self::Identity(module, name) => to.collect_str(&format_args!("{module}:{name}")),
            Self::Container(container) => container.serialize(to),
            Self::List(items) => items.serialize(to),
        }
    }
}

macro_rules! values {
    ($($type:ty => $make:expr;)*) => {$(
        impl From<$type> for Value {
            fn from(value: $type) -> Self {
                $make(value)
            }
        }
    )*};
}
values! {
    &str => |text: &str| Self::Text(text.to_owned());
    String => Self::Text;
    u64 => |number: u64| Self::Text(number.to_string());
    u32 => Self::Number;
    u16 => |number: u16| Self::Number(number.into());
    u8 => |number: u8| Self::Number(number.into());
    bool => Self::Boolean;
    Container => Self::Container;
}

impl<T: Into<Self>> From<Vec<T>> for Value {
    fn from(items: Vec<T>) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }
}
