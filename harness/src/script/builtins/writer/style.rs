//! The ways to write the same sequence: with collection on or off, for gcdiff or for the user.

named_enum! {
    /// What stands before each value that a script prints for gcdiff.
    pub(in crate::script::builtins) enum Label {
        Text = "gcdiff-text",
        Outcome = "gcdiff-outcome",
        Alive = "gcdiff-alive",
    }
}

/// How a script runs its sequences.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::script::builtins) enum Pass {
    Collecting,
    /// Collection is off, and each leaf is kept.
    Oracle,
    /// That, and nothing at all is dropped.
    Hoarding,
    /// Collection is off, and it prints what came of the last step.
    Learning,
    /// It lists the functions of the last step's value.
    Reflecting,
}

#[derive(Clone, Copy)]
pub(in crate::script::builtins) enum Audience<'a> {
    /// The script names each sequence, and prints its values.
    Gcdiff,
    /// The script has one sequence, and fails by itself. These texts are what its `show` steps must give.
    User(&'a [String]),
}

/// What a search for leaks counts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::script::builtins) enum Measure {
    Alive,
    /// The entries of the largest container that the program can see.
    Largest,
}

#[derive(Clone, Copy)]
pub(in crate::script::builtins) struct Style<'a> {
    pub(in crate::script::builtins) pass: Pass,
    pub(in crate::script::builtins) audience: Audience<'a>,
    /// A search for leaks runs two laps of so many turns, and compares what is alive after each.
    pub(in crate::script::builtins) lap: u32,
    pub(in crate::script::builtins) measure: Measure,
    pub(in crate::script::builtins) catches_errors: bool,
}

impl Style<'_> {
    /// Enough to raise a suspicion.
    pub(super) const SHORT_LAP: u32 = 4;
    /// Enough to tell most leaks from the runtime's own caches as they warm up.
    pub(in crate::script::builtins) const QUICK_LAP: u32 = 120;

    pub(in crate::script::builtins) fn of_batch(pass: Pass) -> Self {
        let (audience, measure) = (Audience::Gcdiff, Measure::Alive);
        Self { pass, audience, lap: Self::SHORT_LAP, measure, catches_errors: true }
    }

    /// The most that a lap may add with no leak. A leak adds at least one object in each turn.
    pub(in crate::script::builtins) fn tolerance(self) -> i64 {
        i64::from(self.lap) * 3 / 4
    }
}
