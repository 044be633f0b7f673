//! Reads XML with any number of top-level elements, and without a DTD.

use std::fmt::Display;

use quick_xml::NsReader;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::name::ResolveResult;
use switchd_model::diagnostic::excerpt;

use super::{Budget, Edit, Node};
use crate::notes::{Fault, Place, Result};

/// Ends a message of NETCONF 1.0 (RFC 6242, 4.3), and so many a saved one.
const END_OF_MESSAGE: &str = "]]>]]>";
const MAX_MODULE_LEN: usize = 128;

/// The top-level elements of `text`, which is that of input `file`.
pub fn parse(text: &str, file: usize, budget: &Budget) -> Result<Vec<Node>> {
    let mut reader = NsReader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let (mut current, mut parents) = (Node::default(), Vec::new());
    loop {
        let place = Place { file, offset: reader.buffer_position() as usize };
        match reader.read_event().map_err(|error| malformed(place, error))? {
            Event::Start(start) => {
                budget.spend(parents.len(), place)?;
                let node = element(&reader, &start, place)?;
                parents.push(std::mem::replace(&mut current, node));
            }
            Event::End(_) => {
                let parent = parents.pop().ok_or_else(|| malformed(place, "a stray end tag"))?;
                let mut node = std::mem::replace(&mut current, parent);
                node.text = node.text.trim().to_owned();
                current.children.push(node);
            }
            Event::Text(text) if parents.is_empty() && !is_filler(&text) => {
                let offset = place.offset + text.len() - text.trim_start().len();
                return Err(malformed(Place { file, offset }, "text outside any element"));
            }
            Event::Text(text) => current.text.push_str(&text),
            Event::CData(text) => current.text.push_str(&text),
            Event::GeneralRef(name) => current.text.push(character(&name, place)?),
            Event::DocType(_) => {
                let remedy = "remove it: YANG data has none, and entities are never expanded";
                return Err(place.fault("the document has a DOCTYPE", remedy));
            }
            Event::Eof if parents.is_empty() => return Ok(current.children),
            Event::Eof => {
                let cause = format!("`{}` is never closed", excerpt(&current.name));
                return Err(current.place.fault(cause, "check that the file is complete"));
            }
            _ => {}
        }
    }
}

fn is_filler(text: &str) -> bool {
    ["", END_OF_MESSAGE].contains(&text.trim())
}

fn element(reader: &NsReader<&[u8]>, start: &BytesStart, place: Place) -> Result<Node> {
    let (namespace, name) = reader.resolver().resolve_element(start.name());
    let module = match namespace {
        ResolveResult::Bound(namespace) if namespace.0.len() > MAX_MODULE_LEN => "unknown",
        ResolveResult::Bound(namespace) => namespace.0.rsplit(':').next().unwrap_or_default(),
        ResolveResult::Unbound | ResolveResult::Unknown(_) => "",
    };
    let mut edit = Edit::Merge;
    for attribute in start.attributes().with_checks(false) {
        let attribute = attribute.map_err(|error| malformed(place, error))?;
        match (attribute.key.local_name().into_inner(), &*attribute.value) {
            ("operation", "delete" | "remove") => edit = Edit::Delete,
            ("operation", "replace") => edit = Edit::Replace,
            _ => {}
        }
    }
    let (name, module) = (name.into_inner().to_owned(), module.to_owned());
    Ok(Node { name, module, place, edit, ..Node::default() })
}

fn character(name: &BytesRef, place: Place) -> Result<char> {
    let numbered = name.resolve_char_ref().map_err(|error| malformed(place, error))?;
    numbered
        .or_else(|| resolve_xml_entity(name)?.chars().next())
        .ok_or_else(|| malformed(place, format!("the entity `&{};` is unknown", &**name)))
}

fn malformed(place: Place, why: impl Display) -> Fault {
    let cause = format!("the XML is malformed: {}", excerpt(&why.to_string()));
    place.fault(cause, "correct it here; `xmllint --noout` finds such mistakes")
}
