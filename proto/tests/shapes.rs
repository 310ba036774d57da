//! What each language's values become.

use fieldscope_proto::shape::{ValueKey, document, json, redis, sql, url};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn key() -> ValueKey {
    ValueKey::from_bytes([7; 16])
}

#[test]
fn sql_shapes() {
    for (system, statement, shape) in [
        (
            "postgresql",
            "SELECT id, name FROM users WHERE id = $1",
            "SELECT id, name FROM users WHERE id = ?",
        ),
        (
            "",
            "SELECT id,name\n  FROM users WHERE id=42;",
            "SELECT id, name FROM users WHERE id = ?",
        ),
        (
            "",
            "SELECT a FROM t1 WHERE b = -1.5e-3 AND c = 0xFF AND d = TRUE",
            "SELECT a FROM t1 WHERE b = ? AND c = ? AND d = ?",
        ),
        ("", "SELECT a-1 FROM t WHERE b IS TRUE", "SELECT a-? FROM t WHERE b IS TRUE"),
        (
            "",
            "SELECT * FROM t WHERE a IN (1, 2, 3) AND b in(?)",
            "SELECT * FROM t WHERE a IN (?) AND b in (?)",
        ),
        (
            "",
            "SELECT * FROM t WHERE (a, b) IN ((1, 2), (3, 4))",
            "SELECT * FROM t WHERE (a, b) IN (?)",
        ),
        (
            "",
            "SELECT * FROM t WHERE a IN (SELECT b FROM u)",
            "SELECT * FROM t WHERE a IN (SELECT b FROM u)",
        ),
        (
            "",
            "SELECT * FROM t WHERE a IN ($1::INTEGER, $2::INTEGER)",
            "SELECT * FROM t WHERE a IN (?)",
        ),
        (
            "",
            "INSERT INTO t (a, b) VALUES (1, 'x'), (2, NULL) RETURNING id",
            "INSERT INTO t (a, b) VALUES (?) RETURNING id",
        ),
        (
            "",
            "SELECT * FROM t WHERE a = ANY(ARRAY[1,2])",
            "SELECT * FROM t WHERE a = ANY(ARRAY[?])",
        ),
        ("", "SELECT 1 /* traceparent='00-ab' */ -- why\nFROM t", "SELECT ? FROM t"),
        (
            "",
            "UPDATE t SET a = %s, b = %(b_1)s, c = :c, d = @p0, e = ?3",
            "UPDATE t SET a = ?, b = ?, c = ?, d = ?, e = ?",
        ),
        (
            "postgresql",
            r#"SELECT "a 1"::text FROM t WHERE b = 'it''s' AND c = $x$ ' $x$ AND d = E'\''"#,
            r#"SELECT "a 1"::text FROM t WHERE b = ? AND c = ? AND d = ?"#,
        ),
        (
            "postgresql",
            r"SELECT a FROM t WHERE b = 'C:\' AND c = 'secret'",
            "SELECT a FROM t WHERE b = ? AND c = ?",
        ),
        (
            "mysql",
            r#"SELECT `a` FROM t WHERE b = "x\"y" AND c = 'it\'s' # note"#,
            "SELECT `a` FROM t WHERE b = ? AND c = ?",
        ),
        (
            "mssql",
            "SELECT TOP 5 [a 1] FROM t WHERE b = N'x'",
            "SELECT TOP ? [a 1] FROM t WHERE b = ?",
        ),
        ("oracle", "SELECT a FROM t WHERE b = q'[it's]'", "SELECT a FROM t WHERE b = ?"),
        ("", "SELECT a FROM t WHERE b = 'cut of", "SELECT a FROM t WHERE b = ?"),
        ("", "SELECT a FROM t WHERE b IN (1, 2, 3...", "SELECT a FROM t WHERE b IN (?)"),
        ("", "SELECT a FROM t WHERE b IN (1, 2,", "SELECT a FROM t WHERE b IN (?)"),
    ] {
        assert_eq!(sql::shape(statement, system), shape);
        assert_eq!(
            sql::shape(&sql::mask(statement, system, &key()).text, system),
            shape,
            "after masking"
        );
    }
}

#[test]
fn sql_housekeeping() {
    for shape in
        ["COMMIT", "SELECT ?", "SELECT pg_advisory_unlock_all(); CLOSE ALL; UNLISTEN *; RESET ALL"]
    {
        assert!(sql::is_housekeeping(shape), "{shape}");
    }
    for shape in ["SELECT ? FROM t", "SELECT score(?)", "BEGIN; UPDATE t SET a = ?; COMMIT"] {
        assert!(!sql::is_housekeeping(shape), "{shape}");
    }
}

#[test]
fn sql_keys() {
    for (statement, keys) in [
        ("SELECT a FROM t WHERE id = 1", 1),
        ("SELECT a FROM t WHERE id IN (?, ?, ?)", 3),
        ("SELECT a FROM t WHERE id = ANY($1)", 1),
        ("SELECT a FROM t WHERE id = ANY('{1,2,3,4}')", 4),
        ("SELECT a FROM t WHERE id = 1 OR id = 2 OR id = 3", 3),
        ("SELECT a FROM t WHERE post = ? AND state IN ('a', 'b')", 1),
        ("SELECT a FROM t WHERE tenant = ? AND id IN (1, 2, 3, 4, 5, 6)", 6),
        ("INSERT INTO t VALUES (1, 2, 3)", 1),
        ("INSERT INTO t VALUES (1, 2, 3), (4, 5, 6)", 2),
    ] {
        assert_eq!(sql::mask(statement, "", &key()).keys, keys, "{statement}");
    }
}

#[test]
fn values_compare_only_when_all_are_visible() {
    let values = |statement| sql::mask(statement, "", &key()).values;
    assert!(values("SELECT a FROM t WHERE id = 1").is_some());
    assert_eq!(values("SELECT a FROM t WHERE id = 1"), values("SELECT a FROM t WHERE id=1"));
    assert_ne!(values("SELECT a FROM t WHERE id = 1"), values("SELECT a FROM t WHERE id = 2"));
    assert_eq!(values("SELECT a FROM t WHERE id = $1 LIMIT 1"), None);
    assert_ne!(values("SELECT 1"), sql::mask("SELECT 1", "", &ValueKey::random()).values);
    assert_eq!(url::mask("/users/{id}", &key()).values, None);
}

#[test]
fn urls() {
    for (raw, masked, shape, keys) in [
        (
            "https://me:pw@api.test:8443/v1/users/42#top",
            "https://api.test:8443/v1/users/{id}",
            "/v1/users/{id}",
            1,
        ),
        ("/o/3f2b8c1e-9d4a-4c6b-8e21-7a5f0c9d1b34/items", "/o/{id}/items", "/o/{id}/items", 1),
        ("/users/ann%40example.test", "/users/{id}", "/users/{id}", 1),
        ("http://api.test", "http://api.test", "/", 1),
        ("/search?q=cats&limit=5&token", "/search?q=?&limit=?&_=?", "/search?_=?&limit=?&q=?", 1),
        ("/users?ids=1%2C2%2C3", "/users?ids=?", "/users?ids=?", 3),
        ("/users?id=1&id=2", "/users?id=?", "/users?id=?", 2),
        ("/users?id=1&fields=a,b,c", "/users?id=?&fields=?", "/users?fields=?&id=?", 1),
        ("/users/1,2,3", "/users/{id}", "/users/{id}", 3),
        (
            "/graphql?query={likes(slug:%22a%22)}",
            "/graphql?query=%7Blikes%28slug%3A%22%22%29%7D",
            "/graphql?query=?",
            1,
        ),
    ] {
        let result = url::mask(raw, &key());
        assert_eq!(
            (result.text.as_str(), url::shape(raw).as_str(), result.keys),
            (masked, shape, keys)
        );
    }
}

#[test]
fn documents() {
    for (raw, masked) in [
        (
            r#"{ user(id: 42, name: "a \" b", role: ADMIN, x: null) { id2 } }"#,
            r#"{ user(id: 0, name: "", role: _, x: null) { id2 } }"#,
        ),
        (
            r#"query Q($a: [ID!] = ["x", "y"], $b: Role = ADMIN) { f(a: $a, o: {k: true}) }"#,
            r#"query Q($a: [ID!] = [""], $b: Role = _) { f(a: $a, o: {k: _}) }"#,
        ),
        ("{ f(t: \"\"\"a \\\"\"\" b\"\"\") # secret\n}", "{ f(t: \"\") \n}"),
        (
            "{ posts(first: *) { a: title @include(if: ?) } }",
            "{ posts(first: _) { a: title @include(if: _) } }",
        ),
        ("{ f(ids: [1, -2.5e3, 3], s: \"cut", "{ f(ids: [0], s: \"\""),
    ] {
        assert_eq!(document::mask(raw), masked);
    }
    assert!(document::is_operation("# note\n query Q { a }"));
    assert!(!document::is_operation(r#"{"a": 1}"#));
    assert!(!document::is_operation("SELECT 1"));
}

#[test]
fn redis_commands() {
    for (raw, shape, keys) in [
        ("get user:42:name", "GET user:?:name", 1),
        ("SET session:9f8e7d secret EX 60", "SET session:? ?", 1),
        ("set post:1 [1 other arguments]", "SET post:? ?", 1),
        ("MGET u:1 u:2 u:3", "MGET u:?", 3),
        ("GET ?\nGET ?\nINCR ?", "GET ?; INCR ?", 3),
        ("AUTH hunter", "AUTH ?", 1),
        ("SET note first\nsecond line", "SET note ?", 1),
    ] {
        assert_eq!((redis::shape(raw).as_str(), redis::mask(raw, &key()).keys), (shape, keys));
    }
}

#[test]
fn json_queries() {
    for (raw, shape, keys) in [
        (
            r#"{"find":"users","filter":{"_id":7}}"#,
            r#"{"find": "users", "filter": {"_id": "?"}}"#,
            1,
        ),
        (r#"{"_id": {"$in": ["?", "?", "?"]}}"#, r#"{"_id": {"$in": ["?"]}}"#, 3),
        (
            "find {'_id': ObjectId('65a1'), 'on': True}",
            r#"find {'_id': ObjectId("?"), 'on': "?"}"#,
            1,
        ),
        (
            r#"{"documents": [{"a": 1}, {"a": 2}], "b": "cut"#,
            r#"{"documents": [{"a": "?"}], "b": "?""#,
            2,
        ),
    ] {
        assert_eq!((json::shape(raw).as_str(), json::mask(raw, &key()).keys), (shape, keys));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 2000, ..ProptestConfig::default() })]

    #[test]
    fn any_text_is_taken(text in r#"([-'"`\\$:@%?#*/(){}\[\],.=&; \né0-9eqsx]|IN|VALUES|query|://){0,40}"#) {
        for system in ["", "mysql", "mssql", "postgresql"] {
            prop_assert!(sql::mask(&text, system, &key()).keys >= 1);
            prop_assert!(sql::shape(&text, system).len() <= text.len() * 4);
        }
        prop_assert!(url::shape(&text).len() <= text.len() * 5 + 1);
        prop_assert!(json::mask(&text, &key()).keys >= 1);
        prop_assert!(redis::mask(&text, &key()).keys >= 1);
        prop_assert!(document::mask(&text).len() <= text.len() * 3);
    }

    #[test]
    fn no_value_survives_or_changes_the_shape(tail in r#"[ -~é]{0,12}"#, ids in prop::collection::vec(-999i64..999_999, 1..9)) {
        let secret = format!("zqx{tail}");
        let list = ids.iter().map(i64::to_string).collect::<Vec<_>>().join(", ");
        let statement = format!("SELECT a FROM t WHERE b = '{}' AND c IN ({list})", secret.replace('\'', "''"));
        prop_assert_eq!(sql::shape(&statement, "postgresql"), "SELECT a FROM t WHERE b = ? AND c IN (?)");
        prop_assert!(!sql::mask(&statement, "postgresql", &key()).text.contains("zqx"));
        prop_assert_eq!(document::mask(&format!("{{ f(a: {secret:?}, b: [{list}]) }}")), r#"{ f(a: "", b: [0]) }"#);
        prop_assert_eq!(json::shape(&format!(r#"{{"a": {secret:?}, "b": [{list}]}}"#)), r#"{"a": "?", "b": ["?"]}"#);
    }
}

/// Reading the space again for each of its bytes, or for each item, would take hours.
#[test]
fn a_long_run_of_space_is_read_once() {
    let (space, items) = (" ".repeat(1 << 20), "1,".repeat(1 << 18));
    let masked = document::mask(&format!("{{ a(b: [{space}{items}2]) }}"));
    assert!(masked == format!("{{ a(b: [{space}0]) }}"));
    assert_eq!(json::shape(&format!("find{space}{{a{space}: 1}}")), r#"find {a: "?"}"#);
}
