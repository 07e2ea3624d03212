//! Handlers built at random.

use super::Outcome;
use crate::{
    app::pass,
    ways::{Effects, WAYS, wording},
    wire::sampled,
};
use fastrand::Rng;
use futures_util::future::{BoxFuture, try_join_all};
use mcp_layer::RequestContext;
use std::{collections::BTreeSet, sync::Arc, time::Duration};

#[derive(Debug)]
enum Part {
    Once {
        key: String,
        effect: String,
        millis: u64,
        inner: Option<Arc<Self>>,
    },
    Ask(String),
    Progress(u32),
    Sleep(u64),
    Sequence(Vec<Arc<Self>>),
    Join(Vec<Arc<Self>>),
    Spawn(Arc<Self>),
}

struct Builder {
    rng: Rng,
    /// Branches use the same keys. Then only effects take time, since no replay knows of the rest.
    shares_keys: bool,
    parts: u32,
    effects: Vec<String>,
    questions: Vec<String>,
}

impl Builder {
    fn part(&mut self, depth: u32, branch: u32, may_ask: bool) -> Arc<Part> {
        self.parts += 1;
        let id = self.parts;
        let kinds = match depth {
            0 => 0..7,
            4 => 8..12,
            _ => 0..13,
        };
        Arc::new(match self.rng.u8(kinds) {
            3 | 4 if may_ask => {
                let question = format!("q{}", self.rng.u8(..3));
                self.questions.push(question.clone());
                Part::Ask(question)
            }
            5 => Part::Progress(id),
            6 if !self.shares_keys => Part::Sleep(self.rng.u64(1..40)),
            8 | 9 => {
                let parts = (0..self.rng.u8(2..5)).map(|_| self.part(depth - 1, branch, may_ask));
                Part::Sequence(parts.collect())
            }
            10 | 11 => {
                let parts =
                    (0..self.rng.u8(2..4)).map(|_| self.part(depth - 1, self.parts, may_ask));
                Part::Join(parts.collect())
            }
            12 if !self.shares_keys => Part::Spawn(self.part(depth - 1, branch, may_ask)),
            kind => {
                let owner = if self.shares_keys { 0 } else { branch };
                self.effects.push(format!("e{id}"));
                Part::Once {
                    key: format!("{owner} {}", self.rng.u8(..2)),
                    effect: format!("e{id}"),
                    millis: self.rng.u64(..4) * self.rng.u64(..10),
                    inner: (kind == 7).then(|| self.part(depth - 1, branch, false)),
                }
            }
        })
    }
}

fn run(part: Arc<Part>, ctx: RequestContext, effects: Effects) -> BoxFuture<'static, Outcome> {
    Box::pin(async move {
        let run = |part: &Arc<Part>| run(part.clone(), ctx.clone(), effects.clone());
        let mut values = Vec::new();
        match &*part {
            Part::Once {
                key,
                effect,
                millis,
                inner,
            } => {
                let effect = || async {
                    let own = effects.have(effect, *millis).await?;
                    match inner {
                        Some(inner) => Outcome::Ok(own + &run(inner).await?),
                        None => Ok(own),
                    }
                };
                values.push(ctx.once(key, effect).await?);
            }
            Part::Ask(question) => values.push(ctx.sample(&**question).await?.text()),
            Part::Progress(done) => ctx.progress(*done).await,
            Part::Sleep(millis) => pass(Duration::from_millis(*millis)).await,
            Part::Sequence(parts) => {
                for part in parts {
                    values.push(run(part).await?);
                }
            }
            Part::Join(parts) => values = try_join_all(parts.iter().map(run)).await?,
            Part::Spawn(part) => match tokio::spawn(run(part)).await {
                Ok(value) => values.push(value?),
                Err(stopped) => std::panic::resume_unwind(stopped.into_panic()),
            },
        }
        Ok(format!("({})", values.join(" ")))
    })
}

#[tokio::test(start_paused = true)]
async fn every_way_has_the_same_result_effects_and_questions() {
    for seed in 0..300 {
        let mut builder = Builder {
            rng: Rng::with_seed(seed),
            shares_keys: seed % 2 == 0,
            parts: 0,
            effects: Vec::new(),
            questions: Vec::new(),
        };
        let part = builder.part(4, 0, true);
        builder.effects.sort();
        builder.questions.sort();

        let mut results = BTreeSet::new();
        for way in WAYS {
            let case = format!("seed {seed}, {way:?}: {part:?}");
            let root = part.clone();
            let handler = move |ctx, effects| run(root.clone(), ctx, effects);
            let mut serials = 0..;
            let answer = |question: &_| {
                sampled(&format!(
                    "{}|{}|",
                    wording(question),
                    serials.next().unwrap()
                ))
            };
            let (played, effects) = way.play_with_effects(handler, answer).await;
            assert_eq!(effects, builder.effects, "{case}");
            let mut asked = played.asked();
            asked.sort_unstable();
            assert_eq!(asked, builder.questions, "{case}");

            let pieces = played.text().split('|');
            let used: BTreeSet<_> = pieces.clone().skip(1).step_by(2).collect();
            assert_eq!(used.len(), asked.len(), "each answer is used: {case}");
            let progress = played
                .notices
                .iter()
                .map(|done| done.parse::<u32>().unwrap());
            assert!(progress.is_sorted_by(|a, b| a < b), "{case}");
            results.insert(pieces.step_by(2).collect::<String>());
            assert_eq!(results.len(), 1, "{results:?} {case}");
        }
    }
}
