use hookline_proto::log::Envelope;
use hookline_proto::v1::Event;
use hookline_stream::State;

use super::*;

/// A debouncer with a quiet time of 5 s and a maximum wait of 20 s, on a clock of whole seconds.
struct Story {
    debouncer: Debouncer,
    state: State,
    now: i64,
    settled: Vec<(i64, Envelope)>,
}

impl Story {
    fn new() -> Self {
        Self {
            debouncer: Debouncer {
                first_timer: None,
                observations: Observations::default(),
            },
            state: State::default(),
            now: 0,
            settled: Vec::new(),
        }
    }

    fn step(
        &mut self,
        call: impl FnOnce(&mut Debouncer, &mut Step<'_, Infallible>) -> Result<(), StreamError>,
    ) {
        let now = Timestamp::from_seconds(self.now);
        let mut outputs = Vec::new();
        call(
            &mut self.debouncer,
            &mut Step {
                now,
                state: &mut self.state,
                outputs: &mut outputs,
                actions: &mut Vec::new(),
            },
        )
        .unwrap();
        self.settled.extend(
            outputs
                .into_iter()
                .map(|output| (self.now, Envelope::from_stored(output.value).unwrap())),
        );
    }

    fn edit_made_at(&mut self, time: i64, trip: &'static str, data: &str) {
        let time = Some(Timestamp::from_seconds(time).into());
        let previous = format!("before {data}").into();
        let event = Event {
            data: data.to_owned().into(),
            previous,
            time,
            ..Event::default()
        };
        let envelope = Some(Envelope {
            event: Some(event),
            traceparent: data.into(),
            ..Envelope::default()
        });
        let edit = Edit {
            envelope,
            burst_key: trip.into(),
            quiet_micros: 5_000_000,
            max_wait_micros: 20_000_000,
        };
        let record = Record::at(
            Outgoing::new(Topic::Debounce, trip, &edit),
            0,
            0,
            Timestamp::EPOCH,
        );
        self.step(|debouncer, step| debouncer.read(&record, step));
    }

    fn edit(&mut self, trip: &'static str, data: &str) {
        self.edit_made_at(self.now, trip, data);
    }

    fn wait(&mut self, seconds: i64) {
        for _ in 0..seconds {
            self.now += 1;
            self.step(Debouncer::advance);
        }
    }

    fn restart(&mut self) {
        self.step(|debouncer, step| {
            Debouncer::open(&(), Takeover::First, step).map(|opened| *debouncer = opened)
        });
    }

    fn sent(&self) -> Vec<(i64, &str)> {
        self.settled
            .iter()
            .map(|(at, envelope)| {
                (
                    *at,
                    str::from_utf8(&envelope.event.as_ref().unwrap().data).unwrap(),
                )
            })
            .collect()
    }
}

#[test]
fn each_subject_settles_once_quiet_with_its_last_edit() {
    let mut story = Story::new();
    story.edit("a", "a1");
    story.edit("b", "b1");
    story.edit("b", "b2");
    story.wait(4);
    story.edit("a", "a2");
    story.wait(60);
    assert_eq!(story.sent(), [(5, "b2"), (9, "a2")]);
    assert_eq!(
        (
            story.debouncer.next_deadline(),
            story.state.take_changes().unwrap()
        ),
        (None, Vec::new())
    );
}

#[test]
fn a_burst_that_never_stops_goes_out_at_the_maximum_wait() {
    let mut story = Story::new();
    for edit in 0..30 {
        story.edit("a", &edit.to_string());
        story.wait(2);
    }
    story.wait(60);
    assert_eq!(story.sent(), [(20, "9"), (40, "19"), (60, "29")]);
}

#[test]
fn edits_that_arrive_out_of_order_are_judged_by_their_time() {
    let mut story = Story::new();
    for (time, data) in [(2, "second"), (3, "third"), (1, "first")] {
        story.edit_made_at(time, "a", data);
    }
    story.wait(5);
    let [(_, settled)] = &story.settled[..] else {
        panic!("one burst")
    };
    let event = settled.event.as_ref().unwrap();
    assert_eq!(
        (&event.data[..], &event.previous[..]),
        (&b"third"[..], &b"before first"[..])
    );
    assert_eq!(
        (settled.collapsed_count, &settled.collapsed_traces),
        (3, &vec!["second".into(), "first".into()])
    );
}

#[test]
fn a_restart_keeps_a_bursts_deadline() {
    let mut story = Story::new();
    story.edit("a", "a1");
    story.wait(3);
    story.restart();
    story.wait(60);
    assert_eq!(story.sent(), [(5, "a1")]);
}
