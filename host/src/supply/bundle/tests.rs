use std::path::{Component, Path};

use proptest::prelude::*;

use super::index::{Entry, check_path};
use super::*;

fn bundles() -> impl Strategy<Value = Bundle> {
    let content = prop::collection::vec(prop_oneof![any::<u8>(), Just(b'\n')], 0..20);
    prop::collection::btree_map("([ab]/){0,2}[c-e]", content, 0..5).prop_map(|mut files| {
        files.insert("wrack.toml".into(), b"end\n".into());
        let mut index = Index::default();
        let mut contents = BTreeMap::new();
        for (path, content) in files {
            let sha256 = format::sha256(&content);
            index.files.insert(path, Entry { sha256: sha256.clone(), size: content.len() as u64 });
            contents.insert(sha256, content.into());
        }
        Bundle::new(index, contents).unwrap()
    })
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_bundle_reads_back_as_it_was_written(bundle in bundles()) {
        let bytes = bundle.to_bytes();
        let read = Bundle::parse(&bytes).unwrap();
        prop_assert_eq!((&read.index, &read.contents), (&bundle.index, &bundle.contents));
        prop_assert_eq!(Head::parse(&bytes).unwrap().unwrap().full_length(), bytes.len() as u64);
    }

    #[test]
    fn any_change_to_its_bytes_is_refused(bundle in bundles(), at: prop::sample::Index, flip in 1..=255_u8) {
        let bytes = bundle.to_bytes().to_vec();
        let at = at.index(bytes.len());
        let cut = Bundle::parse(&bytes[..at].to_vec().into()).unwrap_err();
        prop_assert!(cut.to_string().contains("cut short"), "{cut}");

        let mut changed = [bytes.clone(), bytes.clone(), bytes.clone(), bytes];
        changed[0][at] ^= flip;
        changed[1].insert(at, flip);
        changed[2].remove(at);
        changed[3].push(flip);
        for bytes in changed {
            prop_assert!(Bundle::parse(&bytes.into()).is_err());
        }
    }

    #[test]
    fn a_path_that_is_allowed_stays_below_its_folder(path in r"[a./\\\x00]{0,8}") {
        if check_path(&path).is_ok() {
            let mut components = Path::new(&path).components();
            prop_assert!(components.all(|part| matches!(part, Component::Normal(_))));
            prop_assert_eq!(paths::plain(Path::new(&path)).unwrap(), path);
        }
    }
}
