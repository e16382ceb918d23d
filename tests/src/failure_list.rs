//! `docs/failures.md` names only tests and scripts that exist.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

fn add_tests_under(folder: &Path, tests: &mut BTreeSet<String>) {
    for entry in fs::read_dir(folder).unwrap().flatten() {
        let (path, name) = (entry.path(), entry.file_name().to_string_lossy().into_owned());
        if path.is_dir() && !name.starts_with('.') && !["target", "node_modules"].contains(&&*name) {
            add_tests_under(&path, tests);
        } else if name.ends_with(".rs") {
            let source = fs::read_to_string(path).unwrap();
            let bodies = source.split("test]").skip(1).filter_map(|rest| rest.split_once("fn "));
            let running = bodies.filter(|(attributes, _)| !attributes.contains("#[ignore"));
            tests.extend(running.filter_map(|(_, rest)| Some(rest.split_once('(')?.0.to_owned())));
        }
    }
}

#[test]
fn every_failure_has_a_test_or_a_measurement_that_exists() {
    let (root, mut tests) = (Path::new(env!("CARGO_MANIFEST_DIR")).join(".."), BTreeSet::new());
    add_tests_under(&root, &mut tests);
    let page = fs::read_to_string(root.join("docs/failures.md")).unwrap();
    let rows = page.lines().filter(|line| line.starts_with("| ") && line.matches(". |").count() == 2);
    let mut missing = Vec::new();
    for row in rows.clone() {
        let names = Vec::from_iter(row.rsplit('|').nth(1).unwrap().split('`').skip(1).step_by(2));
        assert!(!names.is_empty(), "{row}");
        missing.extend(names.into_iter().filter(|name| !tests.contains(*name) && !root.join(name).is_file()));
    }
    assert_eq!(missing, [""; 0]);
    let (tables, lines) = (page.matches("| what happens |").count(), page.matches("\n| ").count());
    assert!(tables > 0 && rows.count() == lines - 2 * tables, "each of a row's first two cells ends with a full stop");
}
