//! The request for a token.

use reqwest::RequestBuilder;
use reqwest::header::{ACCEPT, CONTENT_TYPE};
use url::{Url, form_urlencoded};

/// Who asks for a token, and for what. It has no `Debug`, since it holds the client secret.
#[derive(Clone, Copy)]
pub struct Credentials<'a> {
    pub client_id: &'a str,
    pub client_secret: &'a str,
    /// The scopes, separated by spaces.
    pub scope: Option<&'a str>,
}

/// Where a request carries the client's id and secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientAuthentication {
    /// In HTTP Basic, each form-encoded first, as RFC 6749 asks.
    Basic,
    /// In HTTP Basic, as they are, which is what librdkafka sends.
    BasicUnencoded,
    /// In the body, as `client_id` and `client_secret`.
    Form,
}

impl Credentials<'_> {
    /// The request that asks `url` for a token. The caller may add headers, and sends it.
    pub fn token_request(
        &self,
        client: &reqwest::Client,
        url: Url,
        authentication: ClientAuthentication,
    ) -> RequestBuilder {
        let mut request = client
            .post(url)
            .header(CONTENT_TYPE, "application/x-www-form-urlencoded")
            .header(ACCEPT, "application/json");
        let mut form = form_urlencoded::Serializer::new(String::new());
        form.append_pair("grant_type", "client_credentials");
        if let Some(scope) = self.scope {
            form.append_pair("scope", scope);
        }
        match authentication {
            ClientAuthentication::Basic => {
                let id = form_encoded(self.client_id);
                let secret = form_encoded(self.client_secret);
                request = request.basic_auth(id, Some(secret));
            }
            ClientAuthentication::BasicUnencoded => {
                request = request.basic_auth(self.client_id, Some(self.client_secret));
            }
            ClientAuthentication::Form => {
                form.append_pair("client_id", self.client_id);
                form.append_pair("client_secret", self.client_secret);
            }
        }
        request.body(form.finish())
    }
}

fn form_encoded(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

#[cfg(test)]
mod tests {
    use base64::Engine;
    use base64::prelude::BASE64_STANDARD;
    use reqwest::Request;
    use reqwest::header::AUTHORIZATION;

    use super::*;

    fn request(scope: Option<&str>, authentication: ClientAuthentication) -> Request {
        let credentials = Credentials {
            client_id: "app:1",
            client_secret: "a b&c",
            scope,
        };
        let url = Url::parse("https://idp.test/token").unwrap();
        credentials
            .token_request(&reqwest::Client::new(), url, authentication)
            .build()
            .unwrap()
    }

    fn body(request: &Request) -> &str {
        str::from_utf8(request.body().unwrap().as_bytes().unwrap()).unwrap()
    }

    fn basic(pair: &str) -> String {
        format!("Basic {}", BASE64_STANDARD.encode(pair))
    }

    #[test]
    fn a_request_posts_a_form_and_asks_for_json() {
        let request = request(Some("read write"), ClientAuthentication::Basic);
        assert_eq!(request.method(), "POST");
        assert_eq!(
            request.headers()[CONTENT_TYPE],
            "application/x-www-form-urlencoded"
        );
        assert_eq!(request.headers()[ACCEPT], "application/json");
        assert_eq!(
            body(&request),
            "grant_type=client_credentials&scope=read+write"
        );
    }

    #[test]
    fn basic_credentials_are_form_encoded_or_not_as_asked() {
        let encoded = request(None, ClientAuthentication::Basic);
        assert_eq!(encoded.headers()[AUTHORIZATION], basic("app%3A1:a+b%26c"));
        let unencoded = request(None, ClientAuthentication::BasicUnencoded);
        assert_eq!(unencoded.headers()[AUTHORIZATION], basic("app:1:a b&c"));
        assert_eq!(body(&unencoded), "grant_type=client_credentials");
    }

    #[test]
    fn credentials_in_the_form_are_not_in_a_header_too() {
        let request = request(None, ClientAuthentication::Form);
        assert!(!request.headers().contains_key(AUTHORIZATION));
        assert_eq!(
            body(&request),
            "grant_type=client_credentials&client_id=app%3A1&client_secret=a+b%26c"
        );
    }

    #[test]
    fn a_printed_request_does_not_show_its_credentials() {
        let request = request(None, ClientAuthentication::Basic);
        assert!(!format!("{request:?}").contains("Basic"));
    }
}
