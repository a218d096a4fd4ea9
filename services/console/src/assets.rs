//! The stylesheet, the script and the icon. Their URLs name their content, so a browser fetches each once.

use std::sync::LazyLock;

use axum::Router;
use axum::extract::RawQuery;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::routing::get;
use sha2::{Digest, Sha256};

const ASSETS: [(&str, &str, &str); 3] = [
    (
        "/assets/console.css",
        "text/css; charset=utf-8",
        include_str!("../assets/console.css"),
    ),
    (
        "/assets/console.js",
        "text/javascript; charset=utf-8",
        include_str!("../assets/console.js"),
    ),
    (
        "/assets/icon.svg",
        "image/svg+xml",
        include_str!("../assets/icon.svg"),
    ),
];

pub static VERSION: LazyLock<String> = LazyLock::new(|| {
    hex::encode(&Sha256::digest(ASSETS.map(|(_, _, content)| content).concat())[..6])
});

pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    ASSETS
        .into_iter()
        .fold(Router::new(), |router, (path, kind, content)| {
            let serve = async move |RawQuery(version): RawQuery| {
                // During an upgrade, a page from one replica may ask another for a version that it lacks.
                let is_current = version.as_ref() == Some(&*VERSION);
                let cache = if is_current {
                    "public, max-age=31536000, immutable"
                } else {
                    "no-store"
                };
                ([(CONTENT_TYPE, kind), (CACHE_CONTROL, cache)], content)
            };
            router.route(path, get(serve))
        })
}
