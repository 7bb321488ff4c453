//! The markup of the page. All text that users or models have written must pass through [`escape`].

use hermis_composite::printable;

/// Longer names are cut, so that no model can swell the page.
const MAX_TEXT: usize = 400;

/// Makes text safe to put in an element or in an attribute.
pub(super) fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for c in shortened(text, MAX_TEXT).chars() {
        match c {
            '<' | '>' | '&' | '"' | '\'' => escaped += &format!("&#{};", u32::from(c)),
            c => escaped.push(c),
        }
    }
    escaped
}

/// Escapes control characters, and cuts the text to at most `max_chars` characters.
pub(super) fn shortened(text: &str, max_chars: usize) -> String {
    let text = printable(text);
    match text.char_indices().nth(max_chars) {
        Some(_) => text.chars().take(max_chars - 1).chain(['…']).collect(),
        None => text.into(),
    }
}

/// The state of a `<details>` element when the page is opened.
#[derive(PartialEq)]
pub(super) enum Details {
    Open,
    Closed,
}

/// The HTML written so far.
#[derive(Default)]
pub(super) struct Page(String);

impl Page {
    /// Adds markup as it is.
    pub(super) fn push(&mut self, markup: impl AsRef<str>) {
        self.0.extend([markup.as_ref(), "\n"]);
    }

    pub(super) fn begin(&mut self, title: &str) {
        // The policy is a second guard: the page may load nothing and run nothing.
        self.push(format!(
            "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <title>{}</title>\n<style>\n{}</style></head><body><main>",
            escape(title),
            include_str!("style.css")
        ));
    }

    pub(super) fn end(mut self, footer: &str) -> String {
        self.push(format!("<footer>{}</footer></main></body></html>", escape(footer)));
        self.0
    }

    pub(super) fn heading(&mut self, heading: &str) {
        self.push(format!("<h2>{}</h2>", escape(heading)));
    }

    pub(super) fn note(&mut self, note: impl AsRef<str>) {
        self.push(format!("<p class=\"note\">{}</p>", escape(note.as_ref())));
    }

    pub(super) fn figure(&mut self, caption: &str, svg: &str) {
        self.push(format!("<figure><figcaption>{}</figcaption>{svg}</figure>", escape(caption)));
    }

    /// Adds a table whose first row and first column are headings.
    pub(super) fn table(&mut self, rows: &[Vec<String>]) {
        self.push("<div class=\"scroll\"><table>");
        for (index, row) in rows.iter().enumerate() {
            let cells = row.iter().enumerate().map(|(column, cell)| {
                let tag = if index == 0 || column == 0 { "th" } else { "td" };
                format!("<{tag}>{}</{tag}>", escape(cell.trim()))
            });
            self.push(format!("<tr>{}</tr>", String::from_iter(cells)));
        }
        self.push("</table></div>");
    }

    pub(super) fn details(
        &mut self,
        summary: &str,
        state: Details,
        inside: impl FnOnce(&mut Self),
    ) {
        self.push(format!(
            "<details{}><summary>{}</summary>",
            if state == Details::Open { " open" } else { "" },
            escape(summary)
        ));
        inside(self);
        self.push("</details>");
    }
}
