use axum::body::Body;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use eidwerk_eac::Error;
use serde_json::{Value, json};

/// A response for browsers that is not stored, not framed, and runs no script.
pub fn respond(status: StatusCode, content_type: &'static str, body: impl Into<Body>) -> Response {
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, "no-store"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CONTENT_SECURITY_POLICY, "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'"),
    ];
    (status, headers.map(|(name, value)| (name, HeaderValue::from_static(value))), body.into()).into_response()
}

#[doc(hidden)]
pub fn with_header(mut response: Response, name: header::HeaderName, value: String) -> Response {
    response.headers_mut().extend(HeaderValue::try_from(value).map(|value| (name, value)));
    response
}

/// 303, which browsers and eID-Clients follow.
pub fn redirect(url: String) -> Response {
    with_header(respond(StatusCode::SEE_OTHER, "text/plain", ""), header::LOCATION, url)
}

/// The JSON form of an error.
pub fn report(error: &Error) -> Value {
    let mut report =
        json!({ "status": "error", "error": error.failure(), "message": error.detail(), "remedy": error.remedy() });
    if let Some(case) = error.case() {
        report["case"] = case.name().into();
    }
    report
}

#[doc(hidden)]
pub fn wants_json(headers: &HeaderMap) -> bool {
    headers
        .get(header::ACCEPT)
        .and_then(|accept| accept.to_str().ok())
        .is_some_and(|accept| accept.contains("application/json"))
}
