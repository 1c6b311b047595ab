//! The JSON documents of ABI 1.0. Unknown keys are ignored, so a renamed one would fail silently.
//!
//! If a change breaks one of these, mend the change.

use multidrop_plugin_api::{
    Description, Identity, LinkKind, Manifest, Recognition, Setup, SetupError,
};
use serde::{Serialize, de::DeserializeOwned};
use serde_json::{Value as Json, json};

/// Asserts that `read` holds all that `frozen` does. A later minor may add keys.
fn assert_holds(read: &Json, frozen: &Json, path: &str) {
    match frozen {
        Json::Object(members) if !members.is_empty() => {
            for (key, value) in members {
                assert_holds(&read[key], value, &format!("{path}.{key}"));
            }
        }
        Json::Array(items) if !items.is_empty() => {
            for (index, item) in items.iter().enumerate() {
                assert_holds(&read[index], item, &format!("{path}.{index}"));
            }
        }
        _ => assert_eq!(read, frozen, "at {path}"),
    }
}

fn assert_means<Document: Serialize + DeserializeOwned>(given: &Json, meaning: &Json) {
    let mut given = given.clone();
    given["from_a_later_minor"] = json!([1]);
    let document: Document = serde_json::from_value(given).expect("the document is taken");
    assert_holds(&json!(document), meaning, "");
}

fn assert_kept<Document: Serialize + DeserializeOwned>(frozen: Json) {
    assert_means::<Document>(&frozen, &frozen);
}

#[test]
fn every_key_of_a_manifest_is_kept() {
    assert_kept::<Manifest>(json!({
        "name": "a", "version": "1", "summary": "b", "linkless": true,
        "protocols": [{
            "name": "c", "min_address": 1, "max_address": u32::MAX, "default_address": 2,
            "format": "7O2", "network_default": true, "finds_any": true,
        }],
        "options": {"type": "object"},
        "file_options": ["d"],
        "examples": [{"protocol": "c", "options": {"e": 1}}],
    }));
}

#[test]
fn every_key_of_a_description_is_kept() {
    let others = ["bool", "integer", "choice", "text"].map(|it| json!({"name": it, "type": it}));
    assert_kept::<Description>(json!({
        "interval_ms": 1, "min_interval_ms": 2, "model": "a", "listens": true,
        "addressed_as": "b", "also_answers": ["c"], "shared_line_warning": "d",
        "points": [{
            "name": "e", "type": "number", "label": "f", "unit": "g", "class": "h", "step": 0.5,
            "choices": ["i"], "writable": true, "min": -1.5, "max": 1.5, "max_length": 3,
            "verify": false, "setting": true, "commissioning": true, "interval_ms": 4,
        }],
        "actions": [{"name": "j", "label": "k", "arguments": others, "commissioning": true}],
        "traffic": [{"sent": 5, "received": 6, "interval_ms": 7}],
    }));
}

#[test]
fn every_key_of_the_smaller_documents_is_kept() {
    assert_kept::<Setup>(json!({
        "id": "a", "link": "serial", "protocol": "b", "address": 1, "interval_ms": 2,
        "options": {"c": 3},
        "files": {"d": {"name": "e", "text": "f"}},
        "spare_ports": [
            {"link": "network", "protocol": "g", "address": 4},
            {"link": "none", "protocol": "", "address": 0},
        ],
    }));
    assert_kept::<SetupError>(json!({"message": "a", "path": ["b", "0"]}));
    assert_kept::<Identity>(json!({"model": "a", "firmware": "b"}));
    for confidence in ["certain", "likely", "generic"] {
        assert_kept::<Recognition>(json!({
            "confidence": confidence, "model": "a", "firmware": "b",
            "options": {"c": 1}, "guesses": {"c": "d"},
        }));
    }
}

#[test]
fn no_key_becomes_required_and_no_default_changes() {
    assert_means::<Manifest>(
        &json!({"name": "a", "version": "1", "protocols": [{"name": "b"}], "examples": [{}]}),
        &json!({
            "linkless": false,
            "protocols": [{
                "min_address": 0, "max_address": 0, "default_address": null, "format": null,
                "network_default": false, "finds_any": false,
            }],
        }),
    );
    assert_means::<Description>(
        &json!({
            "interval_ms": 1, "points": [{"name": "a", "type": "bool"}],
            "actions": [{"name": "b"}], "traffic": [{"sent": 1, "received": 2}],
        }),
        &json!({
            "min_interval_ms": 0, "listens": false,
            "points": [{"writable": false, "verify": true, "setting": false, "commissioning": false}],
            "actions": [{"arguments": [], "commissioning": false}],
        }),
    );
    assert_means::<SetupError>(&json!({"message": "a"}), &json!({"path": []}));
    assert_means::<Identity>(&json!({}), &json!({"model": null}));
    assert_means::<Recognition>(&json!({"confidence": "likely"}), &json!({"options": {}}));
}

#[test]
fn an_unknown_kind_of_link_is_a_network() {
    assert_eq!(serde_json::from_value::<LinkKind>(json!("can")).unwrap(), LinkKind::Network);
}
