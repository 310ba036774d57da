//! Why a command could not talk to a collector, and what to do about it.

use anyhow::anyhow;

/// `otherwise` is the advice when the failure itself suggests none.
pub fn unreachable(url: &str, error: reqwest::Error, otherwise: &str) -> anyhow::Error {
    let cause = anyhow::Error::from(error).root_cause().to_string();
    anyhow!("cannot reach {url}: {cause}. {}", advice(&cause).unwrap_or(otherwise))
}

/// The client's errors tell these apart only by their text.
fn advice(cause: &str) -> Option<&'static str> {
    let untrusted = "Name the certificate, or its authority's, in SSL_CERT_FILE";
    let known = [
        ("invalid HTTP version", "If the collector has --tls-cert, write https://"),
        ("corrupt message", "If the collector has no --tls-cert, write http://"),
        (
            "CaUsedAsEndEntity",
            "The collector's certificate is marked as an authority's; make it with `-addext basicConstraints=CA:FALSE`",
        ),
        ("UnknownIssuer", untrusted),
        // The system trusts another certificate of the same name, as is common for `localhost`.
        ("BadSignature", untrusted),
        ("certificate", "The certificate must be in date, and name the host in the address"),
    ];
    known.into_iter().find(|(sign, _)| cause.contains(sign)).map(|(_, advice)| advice)
}

/// For a 401. `purpose` is `read` or `ingest`.
pub fn unauthorized(url: &str, purpose: &str, has_token: bool) -> anyhow::Error {
    if has_token {
        anyhow!(
            "{url} refused the token; --{purpose}-token must be the collector's {purpose} token"
        )
    } else {
        anyhow!("{url} wants its {purpose} token; set --{purpose}-token")
    }
}
