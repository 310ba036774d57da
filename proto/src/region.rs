//! Region names of AWS, GCP and Azure.

const AWS_AREAS: &[&str] = &["af", "ap", "ca", "cn", "eu", "il", "me", "mx", "sa", "us"];
const GCP_AREAS: &[&str] =
    &["africa", "asia", "australia", "europe", "me", "northamerica", "southamerica", "us"];
/// Each direction with the abbreviation that AWS uses in short codes such as `apse2`.
const DIRECTIONS: &[(&str, &str)] = &[
    ("northeast", "ne"),
    ("northwest", "nw"),
    ("southeast", "se"),
    ("southwest", "sw"),
    ("central", "c"),
    ("north", "n"),
    ("south", "s"),
    ("east", "e"),
    ("west", "w"),
];
/// Azure joins one of these to a direction, on either side: `westeurope`, `japaneast`.
const AZURE_AREAS: &[&str] = &[
    "asia",
    "australia",
    "austria",
    "belgium",
    "brazil",
    "canada",
    "chile",
    "china",
    "denmark",
    "europe",
    "france",
    "germany",
    "india",
    "indonesia",
    "israel",
    "italy",
    "japan",
    "korea",
    "malaysia",
    "mexico",
    "newzealand",
    "norway",
    "poland",
    "qatar",
    "southafrica",
    "spain",
    "sweden",
    "switzerland",
    "uae",
    "uk",
    "us",
];

/// The one spelling of a declared region, so that `West Europe` equals `westeurope` and a zone
/// such as `us-east-1a` equals its region. A name that no cloud uses is only lower-cased.
pub fn normalise(declared: &str) -> String {
    let lower = declared.trim().to_ascii_lowercase();
    let joined = lower.replace(' ', "").replace('_', "-");
    let words: Vec<&str> = joined.split('-').collect();
    match starting(&words) {
        // What follows a region may only be its zone.
        Some(region) if joined.len() <= region.len() + 2 => region,
        _ => lower,
    }
}

/// The cloud region that a host name spells out, as in `db.eu-west-1.rds.amazonaws.com`.
pub fn in_host(host: &str) -> Option<String> {
    let host = host.to_ascii_lowercase();
    // Providers put the region after the part that the customer names, so the last one wins.
    host.rsplit('.').find_map(|label| {
        let words: Vec<&str> = label.split(['-', '_']).collect();
        (0..words.len())
            .find_map(|from| starting(&words[from..]))
            .or_else(|| host.ends_with(".amazonaws.com").then(|| aws_short_code(label))?)
    })
}

fn starting(words: &[&str]) -> Option<String> {
    aws(words).or_else(|| gcp(words)).or_else(|| azure(words.first()?))
}

fn aws(words: &[&str]) -> Option<String> {
    let (area, gov, direction, number) = match words {
        [area, "gov", direction, number, ..] => (area, "-gov", direction, number),
        [area, direction, number, ..] => (area, "", direction, number),
        _ => return None,
    };
    let digit = match number.as_bytes() {
        [digit @ b'1'..=b'9'] | [digit @ b'1'..=b'9', b'a'..=b'f'] => char::from(*digit),
        _ => return None,
    };
    (AWS_AREAS.contains(area) && is_direction(direction))
        .then(|| format!("{area}{gov}-{direction}-{digit}"))
}

fn aws_short_code(label: &str) -> Option<String> {
    let (area, rest) = label.split_at_checked(2)?;
    let (short, number) = rest.split_at_checked(rest.len().checked_sub(1)?)?;
    let (direction, _) = DIRECTIONS.iter().find(|(_, known)| *known == short)?;
    aws(&[area, direction, number])
}

fn gcp(words: &[&str]) -> Option<String> {
    let [area, numbered, ..] = words else { return None };
    let direction = without_number(numbered);
    let digits = numbered.len() - direction.len();
    (GCP_AREAS.contains(area) && is_direction(direction) && (1..=2).contains(&digits))
        .then(|| format!("{area}-{numbered}"))
}

fn azure(word: &str) -> Option<String> {
    let name = without_number(word);
    let is_azure_direction =
        |text: &str| is_direction(text) || text.strip_suffix("central").is_some_and(is_direction);
    let known = AZURE_AREAS.iter().any(|area| {
        name.strip_prefix(area).is_some_and(|rest| *area != "us" && is_azure_direction(rest))
            || name.strip_suffix(area).is_some_and(is_azure_direction)
    });
    (known && word.len() - name.len() <= 1).then(|| word.to_owned())
}

fn is_direction(word: &str) -> bool {
    DIRECTIONS.iter().any(|(direction, _)| *direction == word)
}

fn without_number(word: &str) -> &str {
    word.trim_end_matches(|c: char| c.is_ascii_digit())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_regions_in_hosts() {
        for (host, region) in [
            ("orders.c9akciq32.eu-west-1.rds.amazonaws.com", Some("eu-west-1")),
            ("copy-of-us-east-1.s3.eu-north-1.amazonaws.com", Some("eu-north-1")),
            ("search-ap-southeast-2.internal", Some("ap-southeast-2")),
            ("dynamodb.us-gov-west-1.amazonaws.com", Some("us-gov-west-1")),
            ("sessions.abc123.0001.apse2.cache.amazonaws.com", Some("ap-southeast-2")),
            ("europe-west4-shop.cloudfunctions.net", Some("europe-west4")),
            ("vm.us-central1-a.c.shop.internal", Some("us-central1")),
            ("shop-WestEurope.documents.azure.com", Some("westeurope")),
            ("shop.eastus2.cloudapp.azure.com", Some("eastus2")),
            ("a.germanywestcentral.azurecontainer.io", Some("germanywestcentral")),
            ("southcentralus.api.cognitive.microsoft.com", Some("southcentralus")),
            ("campus-west-1.example.com", None),
            ("us-east.example.com", None),
            ("use1.example.com", None),
            ("db.localhost", None),
        ] {
            assert_eq!(in_host(host).as_deref(), region, "{host}");
        }
    }

    #[test]
    fn spells_a_region_one_way() {
        for (declared, region) in [
            ("West Europe", "westeurope"),
            ("US-EAST-1", "us-east-1"),
            ("us-east-1a", "us-east-1"),
            ("us-central1-f", "us-central1"),
            ("Frankfurt DC", "frankfurt dc"),
        ] {
            assert_eq!(normalise(declared), region);
        }
    }
}
