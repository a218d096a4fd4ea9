//! The thin form of an event: what may be sent when the details must stay on the platform.
//!
//! It works from a list of what to keep, so a member that nobody thought of stays behind.

use hookline_model::event::Event;
use hookline_model::json::{Members, Raw};

use crate::event_variables::of_event;
use crate::template::Template;
use crate::variable::{Variable, VariableValue, with_binding};
use crate::{Catalogue, js};

const LINKS: &str = "links";
/// An array of tiny elements would grow a hundredfold with a link in each. Past this size they get none.
const MAX_LINKED_BYTES: usize = 4 << 20;

pub fn form(event: &Event, catalogue: &Catalogue) -> String {
    let listed = catalogue
        .get(&event.r#type)
        .and_then(|declared| declared.thin.as_deref());
    let thinner = Thinner {
        event,
        listed,
        link: catalogue.link(&event.r#type),
    };
    let mut out = String::new();
    thinner.write(&mut out, Raw::from_bytes(&event.data).unwrap_or(Raw::NULL));
    out
}

struct Thinner<'a> {
    event: &'a Event,
    /// The members to keep, if the catalogue lists them. Otherwise ids and links are kept.
    listed: Option<&'a [String]>,
    link: Option<&'a Template>,
}

impl Thinner<'_> {
    fn write(&self, out: &mut String, value: Raw<'_>) {
        let Some(elements) = value.as_array() else {
            return self.write_object(out, value);
        };
        out.push('[');
        for (index, element) in elements.into_iter().enumerate() {
            if index > 0 {
                out.push(',');
            }
            self.write(out, element);
        }
        out.push(']');
    }

    /// A bare string or number may be a guest's name or phone, so it counts as an object with no members.
    fn write_object(&self, out: &mut String, value: Raw<'_>) {
        let members: Members<'_> = value.as_object().unwrap_or_default();
        let mut comma = "";
        out.push('{');
        for (name, value) in &members.0 {
            if name.as_str().is_some_and(|name| self.keeps(&name)) {
                out.extend([comma, name.text(), ":", value.text()]);
                comma = ",";
            }
        }
        if out.len() < MAX_LINKED_BYTES
            && members.get(LINKS).is_none()
            && let Some(link) = self.link_to(value)
        {
            out.extend([comma, r#""links":{"self":"#]);
            js::push_string(out, &link);
            out.push('}');
        }
        out.push('}');
    }

    fn keeps(&self, name: &str) -> bool {
        match self.listed {
            // The producer's own links stand in for the type's.
            Some(listed) => {
                listed.iter().any(|kept| kept == name) || (name == LINKS && self.link.is_some())
            }
            None => name == "id" || name.ends_with("Id") || name == LINKS,
        }
    }

    /// An event that lacks what the link needs goes without one.
    fn link_to(&self, value: Raw<'_>) -> Option<String> {
        let event = |variable| of_event(self.event, variable);
        let link = self.link?;
        let bindings = with_binding(&event, Variable::Data, VariableValue::json(value.text()));
        link.render(&bindings).ok()
    }
}
