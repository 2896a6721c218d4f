//! People files as they are really saved.

use eidwerk_authority::people::People;
use eidwerk_eac::Result;

use crate::support::*;

const SECOND: &str =
    "ZOË,O'NEILL,,1970-03-XX,\"HALLE (SAALE), ALTSTADT\",RUE DU PORT 9,67000,STRASBOURG,FRA,02500000000000";

fn read(bytes: impl AsRef<[u8]>) -> Result<People> {
    People::read(bytes.as_ref(), None, today())
}

#[test]
fn a_file_from_german_excel_gives_the_same_people() {
    let clean = read(format!("{HEADINGS}\n{NORA}\n{SECOND}\n")).unwrap();
    assert!(clean.people.len() == 2 && clean.notes.is_empty());
    let excel = "Testpersonen, Stand Mai;;;;;;;;;\r\n;;;;;;;;;\r\n\
        Given Names;FAMILY_NAME;Geburtsname;Date of Birth;Place of Birth;Straße;PLZ;City;Country;Community ID\r\n\
        NORA;BÄCKER;SOMMERFELD;17.05.1980;LÜNEBURG;GEHEIMWEG 7;4109;LEIPZIG;D;2761407130000\r\n\r\n\
        ZOË; O'NEILL ;;XX.03.1970;HALLE (SAALE), ALTSTADT;RUE DU PORT 9;67000;STRASBOURG;fra;2500000000000\r\n;;;;;;;;;\r\n";
    let windows: Vec<u8> = excel.chars().map(|letter| letter as u8).collect();
    let utf16 = |text: String, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let unicode_text = utf16(format!("\u{FEFF}{}", excel.replace(';', "\t")), u16::to_le_bytes);
    let json = serde_json::to_vec(&clean.people).unwrap();
    for file in
        [windows, unicode_text, utf16(excel.into(), u16::to_be_bytes), format!("\u{FEFF}sep=;\n{excel}").into(), json]
    {
        assert_eq!(read(file).unwrap().people, clean.people);
    }
    assert_eq!(
        read(excel).unwrap().notes[1],
        "line 4, column 7 (postal_code): 4109 has lost its leading zero; using 04109"
    );
}

#[test]
fn a_bad_cell_is_named_by_line_and_column() {
    for (good, bad, expected) in [
        ("04109,LEIPZIG,D,02761407130000", "4109,LEIPZIG,D,", "column 7 (postal_code): 4109 has four digits"),
        ("04109,LEIPZIG,D,02761407130000", "6000,NICE,FRA,", "column 7 (postal_code): 6000 has four digits"),
        ("02761407130000", "\"2,76141E+12\"", "column 10 (community_id)"),
        ("02761407130000", "02500000000000", "column 10 (community_id): it does not fit"),
        ("1980-05-17", "05/06/1980", "column 4 (date_of_birth): \"05/06/1980\" could have the day or the month first"),
        ("1980-05-17", "2980-05-17", "column 4 (date_of_birth): 2980-05-17 is in the future"),
        ("BÄCKER", "B?CKER", "column 2 (family_name): \"B?CKER\" has lost a letter"),
        ("BÄCKER", "BÃ„CKER", "column 2 (family_name): \"BÃ„CKER\" looks like another encoding"),
        ("BÄCKER", "", "column 2 (family_name): it is empty"),
        ("BÄCKER", &"A".repeat(2000), "column 2 (family_name): it is longer than 200"),
        (",D,", ",Frankreich,", "column 9 (country)"),
        ("LÜNEBURG", "HALLE, SAALE", "column 11: the row has 11 cells under 10 headings"),
    ] {
        let error = read(format!("Title\n{HEADINGS}\n{NORA}\n\n\n{}\n", NORA.replace(good, bad))).unwrap_err();
        assert!(error.detail().starts_with(&format!("line 6, {expected}")), "{error}");
    }
}

#[test]
fn a_file_that_is_no_table_of_people_is_named() {
    for (file, expected) in [
        (String::new(), "no line has the headings"),
        (HEADINGS.to_owned(), "no people"),
        (format!("{HEADINGS},city\n{NORA},X"), "city is there twice"),
        ("given_names,family_name\nA,B".to_owned(), "date_of_birth is missing"),
        ("[{\"given_names\": \"A\"".to_owned(), "JSON"),
        ("[\n{\"given_names\": \"A\"},\n]".to_owned(), "the comma before the closing bracket in line 3"),
        ("// People\n[]".to_owned(), "JSON begins in line 2"),
        (format!("```csv\n{HEADINGS}\n{NORA}\n```"), "line 1: remove the ```"),
        ("PK\x03\x04".to_owned(), "workbook"),
    ] {
        assert!(read(file).unwrap_err().detail().contains(expected), "{expected}");
    }
}
