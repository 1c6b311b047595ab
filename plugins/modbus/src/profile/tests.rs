use std::collections::HashSet;

use proptest::{prelude::*, test_runner::RngSeed};

use super::*;

fn file(name: &str, text: &str) -> Result<Profile, String> {
    read(&File::new(name, text))
}

fn csv(text: &str) -> Result<Profile, String> {
    file("a.CSV", text)
}

fn toml(text: &str) -> Result<Profile, String> {
    file("a.toml", text)
}

#[track_caller]
fn assert_reads_as(sheet: &str, points: &str) {
    let expected = toml(&format!("[points]\n{points}")).unwrap();
    assert_eq!(format!("{:?}", csv(sheet).unwrap()), format!("{expected:?}"), "{sheet:?}");
}

#[track_caller]
fn assert_refused(result: Result<Profile, String>, parts: &[&str]) {
    let message = result.unwrap_err();
    assert!(parts.iter().all(|part| message.contains(part)), "{message:?} lacks one of {parts:?}");
}

#[test]
fn toml_keeps_its_order_and_its_limits() {
    let text = "model = 'M1'\nmax_block = 40\nmax_gap = 0\n[points]\nz = { address = 0x10 }\n\
                [points.a]\nregister = 40001";
    let profile = toml(text).unwrap();
    assert_eq!(profile.points.keys().collect::<Vec<_>>(), ["z", "a"]);
    assert_eq!((profile.max_block, profile.max_gap), (Some(40), Some(0)));
    assert_eq!(profile.model.unwrap(), "M1");
}

#[test]
fn toml_mistakes_have_a_line_and_a_cure() {
    for (text, parts) in [
        ("[points.a]\naddress = 1\nscael = 2", &["a.toml", "line 3", "\"scale\"?"][..]),
        ("[points.a]\naddress = 1\n\ntype = 'f33'", &["line 4", "f32"]),
        ("[points.a]\ntype = 'u16'", &["line 1", "address"]),
        ("[points.a]\naddress = 1\nscale = nan", &["line 3", "finite"]),
        ("\nmax_blok = 3", &["line 2", "\"max_block\"?"]),
        ("max_block = 0", &["line 1", "1 to "]),
        ("a = { address = 1 }", &["under [points]"]),
        ("[points]\nmax_gap = 1", &["line 2", "above [points]"]),
        ("[points]\na = { address = 1 }\na = { address = 2 }", &["line 3", "duplicate"]),
        ("model = “M1”", &["line 1", "U+201C"]),
        ("", &["no points"]),
    ] {
        assert_refused(toml(text), parts);
    }
}

#[test]
fn a_sheet_reads_the_same_however_it_was_saved() {
    for sheet in [
        "name,address,scale,unit\nt,16,-0.5,°C\nn,17,,\n",
        "name;address;scale;unit\nt;16;-0,5;°C\nn;17",
        "name\taddress\tscale\tunit\nt\t0x10\t−0,5\t°C\nn\t0011H\t\t",
        "sep=|\nname|address|scale|unit\nt|16.0|-.5|°C\nn|17,00",
        "\"name\",\"address\",\"scale\",\"unit\"\n\"t\", \"16\" ,\"-0,5\",\"°C\"\n\"n\",\"'17\",\"\"",
        "Meter, rev. 2;;\nName;M1\n\n; NAME ;Address;;Scale;Unit;\n;;\n;t\u{a0};１６;;-5E-01; °C\n;n;17",
        "name,address,Notes,scale,unit\nt,16,\"a, \"\"b\"\"\nc\",-0.5,°C\n# More\n,,see above\nn,17,5\" pipe",
        "name,address,scale,unit\nt,16,-0.5,°C\nname,address,scale,unit\nn,17",
    ] {
        assert_reads_as(
            sheet,
            "t = { address = 16, scale = -0.5, unit = '°C' }\nn = { address = 17 }",
        );
    }
}

#[test]
fn each_kind_of_cell_is_read() {
    for (headings, cells, keys) in [
        ("Type;Order", "Ｆ32;cdab", "type = 'f32', order = 'CDAB'"),
        ("writable;verify", "WAHR;FAUX", "writable = true, verify = false"),
        ("writable;verify", "是;0", "writable = true, verify = false"),
        ("writable;Write Function", "yes;10H", "writable = true, write_function = 16"),
        ("label;Remarks", "\"Flow\nline\";any", "label = 'Flow line'"),
        ("interval", "0,5 s", "interval = '0.5s'"),
        ("invalid", "0xFFFF | 32767.0", "invalid = [65535, 32767]"),
        ("invalid", "[0, 65535]", "invalid = [0, 65535]"),
        ("type;invalid", "i16;0x7FFF,−1", "type = 'i16', invalid = [32767, -1]"),
        ("states", "0=off, 0x10: heat", "states = { 0 = 'off', 16 = 'heat' }"),
        ("states", "\"0=off; 1=on, low\"", "states = { 0 = 'off', 1 = 'on, low' }"),
        ("scale;offset", "1,234;0,5", "scale = 1.234, offset = 0.5"),
        ("scale;offset", "0,001;1 000", "scale = 0.001, offset = 1000"),
    ] {
        assert_reads_as(
            &format!("name;register;{headings}\na;40001.0;{cells}"),
            &format!("a = {{ register = 40001, {keys} }}"),
        );
    }
    assert_reads_as("name,address,scale\na,1,1.234", "a = { address = 1, scale = 1.234 }");
}

#[test]
fn an_ambiguous_cell_is_never_guessed() {
    for (headings, cells, cure) in [
        ("address", "1.234", "1234"),
        ("address", "1,000", "1000"),
        ("register", "40.000", "40000"),
        ("address", "00A1", "0x00A1"),
        ("address", "1E3", "0x1E3"),
        ("address", "0010", "0x0010 or 10"),
        ("address", "1.5", "whole"),
        ("scale;address", "1,234;1", "1,2340 or 1234"),
        ("scale;address", "1.234;1", "1.2340 or 1234"),
        ("max;scale;address", "1.000;0,5;1", "1.0000 or 1000"),
        ("max;scale;offset;address", "1,000;0,5;0.5;1", "1,0000 or 1000"),
        ("scale;address", "1.234,5;1", "thousands"),
        ("scale;address", "10%;1", "no number"),
        ("scale;address", "inf;1", "no number"),
        ("invalid;address", "32,767;1", "|"),
        ("invalid;address", "32 767;1", "|"),
        ("invalid;address", "-999,9;1", "|"),
        ("invalid;address", "32.767;1", "32767"),
        ("invalid;address", "FFFF;1", "0xFFFF"),
        ("states;address", "off, on;1", "0=off"),
        ("states;address", "0=off 1=on;1", "0=off | 1"),
        ("states;address", "1=a|0x1=b;1", "twice"),
        ("writable;address", "R;1", "true"),
    ] {
        let sheet = format!("sep=;\nTitle\n\nname;{headings}\n\na;{cells}");
        assert_refused(csv(&sheet), &["a.CSV", "row 5, column B", cure]);
    }
}

#[test]
fn sheet_mistakes_have_a_place_and_a_cure() {
    for (sheet, parts) in [
        ("name,adress\na,1", &["row 1, column B", "\"address\"?"][..]),
        ("Nmae;address\na;1", &["row 1, column A", "\"name\"?"]),
        ("name,address,Address\na,1,2", &["column C", "already"]),
        ("name,type\na,u16", &["row 1", "`address`"]),
        ("a,1\nb,2", &["no header"]),
        ("name,address", &["no points"]),
        ("name,address\na,1\na,2", &["row 3, column A", "already"]),
        ("name,address\n,1", &["row 2, column A", "name"]),
        ("name,address\n#REF!,1", &["row 2, column A"]),
        ("name,address\nline voltage,1", &["row 2, column A", "_"]),
        ("name,address\nVoltages\na,1", &["row 2", "`# `"]),
        ("name,address,scale\na,1,2,5", &["row 2, column D", "quotes"]),
        ("name,address,type\na,1,f33", &["row 2, column C", "f32"]),
        ("name,address,unit\na,1,\u{81}‹C", &["row 2, column C", "UTF-8"]),
        ("name,address\na,70000", &["row 2, column B"]),
        ("name,address,comment\na,1,\"oops\nb,2,", &["row 2, column C", "quote"]),
    ] {
        assert_refused(csv(sheet), parts);
    }
    assert_refused(file("a.xlsx", ""), &[".csv", ".toml"]);
}

#[test]
fn the_number_of_points_is_limited() {
    let rows: String = (0..MOST_POINTS).map(|n| format!("p{n},{n}\n")).collect();
    assert_eq!(csv(&format!("name,address\n{rows}")).unwrap().points.len(), 10_000);
    assert_refused(csv(&format!("name,address\n{rows}more,1")), &["row 10002", "10000"]);
}

#[test]
fn every_key_of_a_point_is_a_column() {
    let schema = schemars::schema_for!(PointSpec);
    let keys = schema.get("properties").unwrap().as_object().unwrap().keys();
    let expected: HashSet<_> = keys.map(String::as_str).collect();
    assert_eq!(keys::names().collect::<HashSet<_>>(), expected);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn no_cell_causes_a_panic(cell in "[-0-9xHs.,;|=' \"\n−１é\\[\\]]{0,12}") {
        for key in keys::names() {
            if let Err(message) = csv(&format!("name;register;{key}\na;40001;{cell}")) {
                prop_assert!(message.contains("row "), "{message}");
            }
        }
    }
}
