//! Searches for requests give the same answer, however far back they must look.

use fieldscope_model::Time;
use fieldscope_query::{Reader, RequestSearch};

use crate::fixture::{DAY, Fixture, MINUTE};

#[test]
fn the_latest_requests_with_a_field_are_found_in_the_last_day_and_before_it() {
    let (mut fixture, mut starts) = (Fixture::new(), Vec::new());
    for wait in [2 * DAY, 2 * DAY, MINUTE, MINUTE, MINUTE] {
        starts.insert(0, Time::from_ns(fixture.clock.now_ns()));
        fixture.run_requests(1, 2);
        fixture.wait(wait);
    }
    let now = Time::from_ns(fixture.clock.now_ns());
    let reader = Reader::new(fixture.store.clone(), None, None, now).unwrap();
    let search = RequestSearch { field: Some("Post.author"), ..RequestSearch::default() };
    for limit in 1..=starts.len() {
        let found = reader.requests(&search, limit).unwrap();
        assert_eq!(Vec::from_iter(found.iter().map(|it| it.start_time)), starts[..limit]);
    }
}
