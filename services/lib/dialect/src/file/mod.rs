//! Reads a dialect file. Whatever can be known to be wrong before the first event is refused here,
//! with its line.

mod source;

use std::collections::BTreeMap;
use std::time::Duration;

use hookline_model::json::Raw;
use hookline_model::{event, text};
use http::HeaderName;
use http::header::CONTENT_TYPE;
use serde::Deserialize;
use toml::Spanned;

use crate::dialect::{Dialect, Header, OverQuota};
use crate::secret::{KeyForm, KeyRule};
use crate::signature::{Algorithm, Encoding, Signature};
use crate::template::{Mistake, Template};
use crate::variable::{Datum, Place, Scope, Variable};
use crate::{Attempt, sample};
use source::{Source, Text};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_TIMEOUT: Duration = Duration::from_secs(300);
const MAX_RETRIES: usize = 100;
const MAX_FILE_BYTES: usize = 60_000;

/// These frame or route the request, or carry its trace, so Hookline sets them.
pub const RESERVED_HEADERS: [&str; 14] = [
    "connection",
    "content-encoding",
    "content-length",
    "expect",
    "host",
    "keep-alive",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "traceparent",
    "tracestate",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

/// A mistake in a dialect file.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct DialectError {
    pub line: usize,
    pub cause: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    body: Text,
    #[serde(default)]
    key: KeyForm,
    secret_prefix: Option<String>,
    timeout: Option<Text>,
    #[serde(default)]
    retries: Vec<Text>,
    overlap: Option<Text>,
    #[serde(default)]
    reveal_secret: bool,
    #[serde(default)]
    over_quota: OverQuota,
    #[serde(default)]
    disable_on_gone: bool,
    disable_after: Option<Text>,
    test_type: Option<Text>,
    #[serde(default)]
    headers: BTreeMap<Text, Text>,
    #[serde(default)]
    signatures: Vec<SignatureTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SignatureTable {
    header: Text,
    algorithm: Algorithm,
    message: Text,
    #[serde(default)]
    encoding: Encoding,
    each: Option<Text>,
    separator: Option<Text>,
    value: Option<Text>,
}

pub fn read(name: &str, source: &str) -> Result<Dialect, DialectError> {
    let whole = |cause| DialectError { line: 1, cause };
    if source.len() > MAX_FILE_BYTES {
        return Err(whole(format!(
            "the file is larger than the limit of {MAX_FILE_BYTES} bytes"
        )));
    }
    let source = text::decode_lines(source.as_bytes()).map_err(|error| whole(error.to_string()))?;
    let mut reader = Reader {
        source: Source(&source),
        taken: Vec::new(),
    };
    let file: File = reader.source.parse()?;
    let optional = |text: &Option<Text>| {
        text.as_ref()
            .map(|text| Source(&source).duration(text))
            .transpose()
    };
    if let Some(extra) = file.retries.get(MAX_RETRIES) {
        return Err(reader.source.error(
            extra,
            format!("`retries` lists more than the limit of {MAX_RETRIES}"),
        ));
    }
    let mut headers = Vec::from_iter(&file.headers);
    headers.sort_by_key(|(name, _)| name.span().start);

    Ok(Dialect {
        name: name.to_owned(),
        body: reader.body(&file.body)?,
        key: KeyRule {
            form: file.key,
            prefix: file.secret_prefix,
        },
        timeout: file
            .timeout
            .map_or(Ok(DEFAULT_TIMEOUT), |text| reader.timeout(&text))?,
        retries: file
            .retries
            .iter()
            .map(|text| reader.source.duration(text))
            .collect::<Result<_, _>>()?,
        overlap: optional(&file.overlap)?.unwrap_or_default(),
        reveal_secret: file.reveal_secret,
        over_quota: file.over_quota,
        disable_on_gone: file.disable_on_gone,
        disable_after: optional(&file.disable_after)?,
        test_type: file
            .test_type
            .map_or(Ok("webhook.test".into()), |text| reader.test_type(text))?,
        headers: headers
            .into_iter()
            .map(|(name, value)| reader.header(name, value))
            .collect::<Result<_, _>>()?,
        signatures: file
            .signatures
            .into_iter()
            .map(|table| reader.signature(table))
            .collect::<Result<_, _>>()?,
    })
}

struct Reader<'a> {
    source: Source<'a>,
    /// The headers named so far.
    taken: Vec<HeaderName>,
}

impl Reader<'_> {
    fn timeout(&self, text: &Text) -> Result<Duration, DialectError> {
        let timeout =
            Some(self.source.duration(text)?).filter(|it| !it.is_zero() && *it <= MAX_TIMEOUT);
        timeout.ok_or_else(|| {
            self.source
                .error(text, "`timeout` must be more than zero and at most 5m")
        })
    }

    fn test_type(&self, text: Text) -> Result<String, DialectError> {
        match event::check_identifier("test_type", text.get_ref()) {
            Err(error) => Err(self.source.error(&text, error.to_string())),
            Ok(()) if text.get_ref().is_empty() => {
                Err(self.source.error(&text, "`test_type` is empty"))
            }
            Ok(()) => Ok(text.into_inner()),
        }
    }

    /// Compiles a template, and has `check` look at what it gives for each sample.
    fn template(
        &self,
        text: &Text,
        place: Place,
        check: impl Fn(&Template, Attempt<'static>, &str) -> Result<(), Mistake>,
    ) -> Result<Template, DialectError> {
        let tried = Template::compile(text.get_ref(), place).and_then(|template| {
            for attempt in [sample::full(), sample::sparse()] {
                if let Some(output) = template.rehearse(&scope_of(attempt))? {
                    check(&template, attempt, &output)?;
                }
            }
            Ok(template)
        });
        tried.map_err(|mistake| self.source.error_within(text, mistake))
    }

    fn body(&self, text: &Text) -> Result<Template, DialectError> {
        self.template(text, Place::Body, |template, attempt, output| {
            let Err(error) = Raw::parse(output) else { return Ok(()) };
            let line_start: usize = output.split_inclusive('\n').take(error.line() - 1).map(str::len).sum();
            let byte = (line_start + error.column()).saturating_sub(1);
            let message = error.to_string();
            let problem = message.split(" at line ").next().unwrap_or_default();
            let near = output.as_bytes().get(byte.saturating_sub(30)..=byte).unwrap_or_default();
            let near = String::from_utf8_lossy(near);
            let near = near.split_ascii_whitespace().collect::<Vec<_>>().join(" ");
            let cause = format!(
                "`body` is not JSON for a sample event: {problem} at the end of `{near}`. Values bring their own \
                 quotes, so write {{{{ event.id }}}} without any, and join text as in {{{{ \"evt_\" ~ event.id }}}}"
            );
            Err(Mistake { offset: template.origin(&scope_of(attempt), byte), cause })
        })
    }

    fn header(&mut self, name: &Text, value: &Text) -> Result<Header, DialectError> {
        let header = self.named(name, self.line(value, Place::Header)?)?;
        let media_type = value
            .get_ref()
            .split(';')
            .next()
            .unwrap_or_default()
            .trim()
            .to_ascii_lowercase();
        if header.name == CONTENT_TYPE
            && media_type != "application/json"
            && !media_type.ends_with("+json")
        {
            return Err(self.source.error(
                name,
                "the body is JSON, so `Content-Type` can only be a kind of JSON",
            ));
        }
        Ok(header)
    }

    /// A template whose output goes into a header.
    fn line(&self, text: &Text, place: Place) -> Result<Template, DialectError> {
        self.template(text, place, |_, _, output| {
            check_line(output).map_err(|cause| Mistake { offset: 0, cause })
        })
    }

    fn named(&mut self, label: &Text, value: Template) -> Result<Header, DialectError> {
        let refuse = |problem| {
            self.source.error(
                label,
                format!("the header `{}` {problem}", label.get_ref().escape_debug()),
            )
        };
        let name: HeaderName = label
            .get_ref()
            .parse()
            .map_err(|_| refuse("has no valid name: use letters, digits and `-`"))?;
        if RESERVED_HEADERS.contains(&name.as_str()) {
            return Err(refuse("is reserved: Hookline sets it itself"));
        }
        if self.taken.contains(&name) {
            return Err(refuse("is given twice; names are compared without case"));
        }
        self.taken.push(name.clone());
        Ok(Header {
            name,
            label: label.get_ref().clone(),
            value,
        })
    }

    fn signature(&mut self, table: SignatureTable) -> Result<Signature, DialectError> {
        // Left out, each of these is just the variable that it would otherwise have to use.
        let wrapper = |text: Option<Text>, place, inner: Variable| {
            let text = text
                .unwrap_or_else(|| Spanned::new(table.header.span(), format!("{{{{ {inner} }}}}")));
            let template = Some(self.line(&text, place)?).filter(|template| template.uses(inner));
            template.ok_or_else(|| {
                self.source.error(
                    &text,
                    format!("without {{{{ {inner} }}}} this sends no signature"),
                )
            })
        };
        let message = self.template(&table.message, Place::Message, |_, _, _| Ok(()))?;
        if message.parts().is_empty() {
            return Err(self.source.error(
                &table.message,
                "`message` is empty: to sign the body, write {{ body }}",
            ));
        }
        let each = wrapper(table.each, Place::Each, Variable::Digest)?;
        let value = wrapper(table.value, Place::Value, Variable::Signatures)?;
        if let Some(separator) = &table.separator {
            check_line(separator.get_ref()).map_err(|cause| self.source.error(separator, cause))?;
        }
        let header = self.named(&table.header, value)?;
        if header.name == CONTENT_TYPE {
            return Err(self.source.error(
                &table.header,
                "`Content-Type` is reserved: it cannot hold a signature",
            ));
        }
        let separator = table.separator.map(Spanned::into_inner);
        Ok(Signature {
            header,
            algorithm: table.algorithm,
            encoding: table.encoding,
            message,
            each,
            separator,
        })
    }
}

fn check_line(text: &str) -> Result<(), String> {
    if text.contains(|c: char| c.is_ascii_control()) {
        return Err("a header cannot hold a line break or another control character".into());
    }
    Ok(())
}

fn scope_of(attempt: Attempt<'static>) -> impl Scope<'static> {
    move |variable| match variable {
        Variable::Body => Datum::json("{}"),
        Variable::Secret | Variable::Digest | Variable::Signatures => Datum::text("sample"),
        _ => attempt.get(variable),
    }
}
