//! Reads a token endpoint's answer, in bounded memory.

use reqwest::{Response, StatusCode};

use crate::AccessToken;

/// Why an answer gave no token. The caller words it, since a customer and an operator know the endpoint
/// by different names.
#[derive(Debug)]
pub enum TokenError {
    /// The status is not 2xx. The body is left unread, since it may repeat the credentials.
    Rejected(StatusCode),
    /// The body did not arrive whole. The error holds no URL.
    BrokeOff(reqwest::Error),
    TooLarge,
    /// The body is not a JSON object with a string as its `access_token`.
    NoToken,
}

/// Reads the token from `response`, and gives up on a body of more than `max_bytes`.
pub async fn read_token(
    mut response: Response,
    max_bytes: usize,
) -> Result<AccessToken, TokenError> {
    if !response.status().is_success() {
        return Err(TokenError::Rejected(response.status()));
    }
    let broke_off = |error: reqwest::Error| TokenError::BrokeOff(error.without_url());
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(broke_off)? {
        if body.len() + chunk.len() > max_bytes {
            return Err(TokenError::TooLarge);
        }
        body.extend_from_slice(&chunk);
    }
    let answer = serde_json::from_slice(&body).map_err(|_| TokenError::NoToken)?;
    AccessToken::from_answer(&answer).ok_or(TokenError::NoToken)
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
    use tokio::net::TcpListener;

    use super::*;

    const ANSWER: &str = r#"{"access_token":"marker"}"#;

    async fn read(status: u16, body: &'static str, max_bytes: usize) -> Result<String, TokenError> {
        let response = http::Response::builder().status(status).body(body).unwrap();
        Ok(read_token(response.into(), max_bytes).await?.value)
    }

    #[tokio::test]
    async fn an_answer_may_be_as_large_as_the_limit_and_no_larger() {
        assert_eq!(read(200, ANSWER, ANSWER.len()).await.unwrap(), "marker");
        let error = read(200, ANSWER, ANSWER.len() - 1).await.unwrap_err();
        assert!(matches!(error, TokenError::TooLarge));
    }

    #[tokio::test]
    async fn only_a_2xx_answer_gives_a_token() {
        for status in [302, 401, 503] {
            let error = read(status, ANSWER, 1024).await.unwrap_err();
            assert!(matches!(error, TokenError::Rejected(answered) if answered == status));
        }
    }

    #[tokio::test]
    async fn an_answer_without_a_token_is_an_error() {
        for body in ["", "<html>", "[]", "{}", r#"{"access_token":7}"#] {
            let error = read(200, body, 1024).await.unwrap_err();
            assert!(matches!(error, TokenError::NoToken), "{body}");
        }
    }

    #[tokio::test]
    async fn an_answer_that_breaks_off_tells_neither_its_url_nor_its_body() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/?key=marker", listener.local_addr().unwrap());
        tokio::spawn(async move {
            let (mut socket, _) = listener.accept().await.unwrap();
            let mut head = BufReader::new(&mut socket).lines();
            while !head.next_line().await.unwrap().unwrap().is_empty() {}
            let cut_short = format!("HTTP/1.1 200 OK\r\nContent-Length: 1000\r\n\r\n{ANSWER}");
            socket.write_all(cut_short.as_bytes()).await.unwrap();
        });
        let client = reqwest::Client::builder().no_proxy().build().unwrap();
        let response = client.get(url).send().await.unwrap();
        let error = read_token(response, 1024).await.err().unwrap();
        assert!(matches!(error, TokenError::BrokeOff(_)));
        assert!(!format!("{error:?}").contains("marker"));
    }
}
