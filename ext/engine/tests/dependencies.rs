use fast_cache_engine::{Dependencies, Flaw, Lease};

fn add(dependencies: &mut Dependencies, tag: &str, version: u64) {
    dependencies.add([(tag.as_bytes(), Lease(version))].into_iter());
}

#[test]
fn a_tag_that_is_met_with_two_versions_never_holds() {
    let mut dependencies = Dependencies::default();
    for (tag, version) in [("a", 1), ("b", 5), ("a", 2), ("b", 5), ("a", 1)] {
        add(&mut dependencies, tag, version);
    }
    let mut tags: Vec<_> = dependencies.tags().collect();
    tags.sort_by_key(|(tag, _)| *tag);
    assert_eq!(tags, [(&b"a"[..], Lease::NONE), (&b"b"[..], Lease(5))]);
}

#[test]
fn one_tag_too_many_is_a_flaw_that_lasts_and_frees_the_rest() {
    let mut dependencies = Dependencies::default();
    (0..Dependencies::MAX_TAGS).for_each(|tag| add(&mut dependencies, &tag.to_string(), 1));
    assert_eq!(dependencies.flaw(), None);
    add(&mut dependencies, "last", 1);
    add(&mut dependencies, "later", 1);
    dependencies.spoil(Flaw::Stale);
    assert_eq!((dependencies.flaw(), dependencies.tags().count()), (Some(Flaw::TooManyTags), 0));
}
