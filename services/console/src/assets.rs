//! The stylesheet, the script and the icon. Their URLs hold a hash of their content, so a browser
//! fetches each only once.

use std::sync::LazyLock;

use axum::Router;
use axum::extract::RawQuery;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE};
use axum::routing::get;
use sha2::{Digest, Sha256};

struct Asset {
    path: &'static str,
    content_type: &'static str,
    content: &'static str,
}

const ASSETS: [Asset; 3] = [
    Asset {
        path: "/assets/console.css",
        content_type: "text/css; charset=utf-8",
        content: include_str!("../assets/console.css"),
    },
    Asset {
        path: "/assets/console.js",
        content_type: "text/javascript; charset=utf-8",
        content: include_str!("../assets/console.js"),
    },
    Asset {
        path: "/assets/icon.svg",
        content_type: "image/svg+xml",
        content: include_str!("../assets/icon.svg"),
    },
];

/// A hash of all the assets, which pages give as the query of each one's URL.
pub static VERSION: LazyLock<String> = LazyLock::new(|| {
    let hash = Sha256::digest(ASSETS.map(|asset| asset.content).concat());
    hex::encode(&hash[..6])
});

pub fn routes<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let mut router = Router::new();
    for Asset {
        path,
        content_type,
        content,
    } in ASSETS
    {
        let serve = async move |RawQuery(version): RawQuery| {
            // During an upgrade, a page from one replica may ask another for a version that it
            // lacks. What that one serves in its place must not be kept under that version's URL.
            let is_current = version.as_ref() == Some(&*VERSION);
            let cache = if is_current {
                "public, max-age=31536000, immutable"
            } else {
                "no-store"
            };
            (
                [(CONTENT_TYPE, content_type), (CACHE_CONTROL, cache)],
                content,
            )
        };
        router = router.route(path, get(serve));
    }
    router
}
