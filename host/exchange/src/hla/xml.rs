//! A tree of XML elements, which quick-xml writes out.

use quick_xml::Writer;
use quick_xml::events::{BytesDecl, BytesText, Event};

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Element {
    tag: String,
    attribute: Option<(&'static str, &'static str)>,
    content: Content,
}

#[derive(Clone, PartialEq, Eq, Hash)]
enum Content {
    Text(String),
    Children(Vec<Element>),
}

/// An element that holds text. The element is left out of the document if the text is empty.
pub(super) fn element(tag: &str, text: &str) -> Element {
    // XML has no way to write these characters.
    let text = text.replace(|c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}'), " ");
    Element { tag: tag.into(), attribute: None, content: Content::Text(text) }
}

/// An element that holds other elements.
pub(super) fn group(tag: &str, children: impl IntoIterator<Item = Element>) -> Element {
    let content = Content::Children(children.into_iter().collect());
    Element { tag: tag.into(), attribute: None, content }
}

impl Element {
    pub(super) fn with_attribute(self, name: &'static str, value: &'static str) -> Self {
        Self { attribute: Some((name, value)), ..self }
    }

    fn write(&self, writer: &mut Writer<Vec<u8>>) -> std::io::Result<()> {
        let element = writer.create_element(&self.tag).with_attributes(self.attribute);
        match &self.content {
            Content::Text(text) if text.is_empty() => Ok(()),
            Content::Text(text) => element.write_text_content(BytesText::new(text)).map(drop),
            Content::Children(children) if children.is_empty() => element.write_empty().map(drop),
            Content::Children(children) => element
                .write_inner_content(|writer| {
                    children.iter().try_for_each(|child| child.write(writer))
                })
                .map(drop),
        }
    }

    /// The text of the document whose root is this element.
    pub(super) fn into_document(self) -> String {
        let mut writer = Writer::new_with_indent(Vec::new(), b' ', 2);
        writer
            .write_event(Event::Decl(BytesDecl::new("1.0", Some("UTF-8"), None)))
            .and_then(|()| self.write(&mut writer))
            .expect("a vector takes any bytes");
        String::from_utf8(writer.into_inner()).expect("all its parts are text") + "\n"
    }
}
