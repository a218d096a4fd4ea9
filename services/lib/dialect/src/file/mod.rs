//! Reads a dialect file. Whatever can be known to be wrong before the first event is refused here,
//! with its line.

mod error;
mod source;

use std::collections::BTreeMap;
use std::time::Duration;

use hookline_model::json::Raw;
use hookline_model::{event, text};
use http::HeaderName;
use http::header::CONTENT_TYPE;
use serde::Deserialize;
use toml::Spanned;

pub use error::DialectError;

use crate::dialect::{Dialect, OverQuota};
use crate::header::Header;
use crate::secret::{KeyForm, KeyRule};
use crate::signature::{Algorithm, Encoding, Signature};
use crate::template::{Template, TemplateMistake, start_of_line};
use crate::variable::{Bindings, Placement, Variable, VariableValue};
use crate::{RenderInput, sample};
use source::{FileText, SpannedText};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);
const DEFAULT_TEST_TYPE: &str = "webhook.test";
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

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct DialectFile {
    body: SpannedText,
    #[serde(default)]
    key: KeyForm,
    secret_prefix: Option<String>,
    timeout: Option<SpannedText>,
    #[serde(default)]
    retries: Vec<SpannedText>,
    overlap: Option<SpannedText>,
    #[serde(default)]
    reveal_secret: bool,
    #[serde(default)]
    over_quota: OverQuota,
    #[serde(default)]
    disable_on_gone: bool,
    disable_after: Option<SpannedText>,
    test_type: Option<SpannedText>,
    #[serde(default)]
    headers: BTreeMap<SpannedText, SpannedText>,
    #[serde(default)]
    signatures: Vec<SignatureTable>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SignatureTable {
    header: SpannedText,
    algorithm: Algorithm,
    message: SpannedText,
    #[serde(default)]
    encoding: Encoding,
    each: Option<SpannedText>,
    separator: Option<SpannedText>,
    value: Option<SpannedText>,
}

pub fn read(name: &str, source: &str) -> Result<Dialect, DialectError> {
    let whole = |cause| DialectError { line: 1, cause };
    if source.len() > MAX_FILE_BYTES {
        return Err(whole(format!(
            "the file is larger than the limit of {MAX_FILE_BYTES} bytes"
        )));
    }
    let source = text::decode_lines(source.as_bytes()).map_err(|error| whole(error.to_string()))?;
    let mut builder = DialectBuilder {
        source: FileText(&source),
        taken: Vec::new(),
    };
    let file: DialectFile = builder.source.parse()?;

    if let Some(extra) = file.retries.get(MAX_RETRIES) {
        return Err(builder.source.error(
            extra,
            format!("`retries` lists more than the limit of {MAX_RETRIES}"),
        ));
    }
    // In the order of the file, so that the first mistake is the one reported.
    let mut headers = Vec::from_iter(&file.headers);
    headers.sort_by_key(|(name, _)| name.span().start);

    Ok(Dialect {
        name: name.to_owned(),
        body: builder.body(&file.body)?,
        key: KeyRule {
            form: file.key,
            prefix: file.secret_prefix,
        },
        timeout: builder.timeout(file.timeout)?,
        retries: file
            .retries
            .iter()
            .map(|text| builder.source.duration(text))
            .collect::<Result<_, _>>()?,
        overlap: builder.optional_duration(file.overlap)?.unwrap_or_default(),
        reveal_secret: file.reveal_secret,
        over_quota: file.over_quota,
        disable_on_gone: file.disable_on_gone,
        disable_after: builder.optional_duration(file.disable_after)?,
        test_type: builder.test_type(file.test_type)?,
        headers: headers
            .into_iter()
            .map(|(name, value)| builder.header(name, value))
            .collect::<Result<_, _>>()?,
        signatures: file
            .signatures
            .into_iter()
            .map(|table| builder.signature(table))
            .collect::<Result<_, _>>()?,
    })
}

/// Checks each value of the file, and turns it into its part of the dialect.
struct DialectBuilder<'a> {
    source: FileText<'a>,
    /// The headers named so far.
    taken: Vec<HeaderName>,
}

impl DialectBuilder<'_> {
    fn optional_duration(
        &self,
        text: Option<SpannedText>,
    ) -> Result<Option<Duration>, DialectError> {
        text.map(|text| self.source.duration(&text)).transpose()
    }

    fn timeout(&self, text: Option<SpannedText>) -> Result<Duration, DialectError> {
        let Some(text) = text else {
            return Ok(DEFAULT_TIMEOUT);
        };
        let timeout = self.source.duration(&text)?;
        if timeout.is_zero() || timeout > MAX_TIMEOUT {
            return Err(self
                .source
                .error(&text, "`timeout` must be more than zero and at most 5m"));
        }
        Ok(timeout)
    }

    fn test_type(&self, text: Option<SpannedText>) -> Result<String, DialectError> {
        let Some(text) = text else {
            return Ok(DEFAULT_TEST_TYPE.into());
        };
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
        text: &SpannedText,
        placement: Placement,
        check: impl Fn(&Template, RenderInput<'static>, &str) -> Result<(), TemplateMistake>,
    ) -> Result<Template, DialectError> {
        let in_file = |mistake| self.source.error_within(text, mistake);
        let template = Template::compile(text.get_ref(), placement).map_err(in_file)?;
        for input in [sample::full(), sample::sparse()] {
            if let Some(output) = template
                .rehearse(&sample_bindings(input))
                .map_err(in_file)?
            {
                check(&template, input, &output).map_err(in_file)?;
            }
        }
        Ok(template)
    }

    fn body(&self, text: &SpannedText) -> Result<Template, DialectError> {
        self.template(text, Placement::Body, check_json)
    }

    fn header(&mut self, name: &SpannedText, value: &SpannedText) -> Result<Header, DialectError> {
        let template = self.line(value, Placement::Header)?;
        let header = self.named(name, template)?;
        if header.name == CONTENT_TYPE && !is_json(value.get_ref()) {
            return Err(self.source.error(
                name,
                "the body is JSON, so `Content-Type` can only be a kind of JSON",
            ));
        }
        Ok(header)
    }

    /// A template whose output goes into a header.
    fn line(&self, text: &SpannedText, placement: Placement) -> Result<Template, DialectError> {
        self.template(text, placement, |_, _, output| {
            check_line(output).map_err(|cause| TemplateMistake { offset: 0, cause })
        })
    }

    fn named(&mut self, label: &SpannedText, value: Template) -> Result<Header, DialectError> {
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

    /// A signature's `each` or `value`, which must use `inner`. Left out, it is just that variable.
    fn wrapper(
        &self,
        text: Option<SpannedText>,
        header: &SpannedText,
        placement: Placement,
        inner: Variable,
    ) -> Result<Template, DialectError> {
        let just_inner = format!("{{{{ {inner} }}}}");
        let text = text.unwrap_or_else(|| Spanned::new(header.span(), just_inner.clone()));
        let template = self.line(&text, placement)?;
        if !template.uses(inner) {
            let cause = format!("without {just_inner} this sends no signature");
            return Err(self.source.error(&text, cause));
        }
        Ok(template)
    }

    fn signature(&mut self, table: SignatureTable) -> Result<Signature, DialectError> {
        let message = self.template(&table.message, Placement::Message, |_, _, _| Ok(()))?;
        if message.parts().is_empty() {
            return Err(self.source.error(
                &table.message,
                "`message` is empty: to sign the body, write {{ body }}",
            ));
        }
        let each = self.wrapper(table.each, &table.header, Placement::Each, Variable::Digest)?;
        let value = self.wrapper(
            table.value,
            &table.header,
            Placement::Value,
            Variable::Signatures,
        )?;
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

/// If what a body gave for a sample is not JSON, finds the spot in its template that is to blame.
fn check_json(
    template: &Template,
    input: RenderInput<'static>,
    output: &str,
) -> Result<(), TemplateMistake> {
    let Err(error) = Raw::parse(output) else {
        return Ok(());
    };
    let byte = (start_of_line(output, error.line()) + error.column()).saturating_sub(1);
    let message = error.to_string();
    let problem = message.split(" at line ").next().unwrap_or_default();
    let near = output.as_bytes().get(byte.saturating_sub(30)..=byte);
    let near = String::from_utf8_lossy(near.unwrap_or_default());
    let near = near.split_ascii_whitespace().collect::<Vec<_>>().join(" ");
    let cause = format!(
        "`body` is not JSON for a sample event: {problem} at the end of `{near}`. Values bring their own \
         quotes, so write {{{{ event.id }}}} without any, and join text as in {{{{ \"evt_\" ~ event.id }}}}"
    );
    let offset = template.origin(&sample_bindings(input), byte);
    Err(TemplateMistake { offset, cause })
}

fn is_json(content_type: &str) -> bool {
    let media_type = content_type.split(';').next().unwrap_or_default();
    let media_type = media_type.trim().to_ascii_lowercase();
    media_type == "application/json" || media_type.ends_with("+json")
}

fn check_line(text: &str) -> Result<(), String> {
    if text.contains(|c: char| c.is_ascii_control()) {
        return Err("a header cannot hold a line break or another control character".into());
    }
    Ok(())
}

fn sample_bindings(input: RenderInput<'static>) -> impl Bindings<'static> {
    move |variable| match variable {
        Variable::Body => VariableValue::json("{}"),
        Variable::Secret | Variable::Digest | Variable::Signatures => VariableValue::text("sample"),
        _ => input.get(variable),
    }
}
