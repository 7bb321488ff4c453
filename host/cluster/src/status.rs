//! Who is on a broker, and what each is doing. `hermis status --json` prints these.

use std::time::Duration;

use futures_util::StreamExt;
use serde::{Deserialize, Serialize};

use crate::{Broker, Error, PROTOCOL, lock};

const SUBJECT: &str = "hermis.status";
/// How long a survey waits for answers.
const SURVEY: Duration = Duration::from_secs(1);
const MAX_ANSWERS: usize = 100_000;

/// What a process is there for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    /// It runs an experiment.
    Coordinator,
    /// It hosts federates.
    Node,
    /// It takes replications.
    Worker,
}

/// One process's answer. Every version of the protocol has its first three keys.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Status {
    /// Its name.
    pub name: String,
    /// What it is there for.
    pub role: Role,
    /// The version that it speaks.
    pub protocol: u16,
    /// What it has under way.
    #[serde(default)]
    pub activities: Vec<Activity>,
}

/// A run or a job.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Activity {
    /// What it is.
    pub title: String,
    /// For a coordinator's run, the committed time.
    pub gvt: Option<String>,
    /// For a coordinator's run, its nodes.
    pub members: Vec<Member>,
}

/// A node in a run.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Member {
    /// Its name.
    pub name: String,
    /// The next time at which it has anything to do.
    pub next: Option<String>,
    /// If it can do nothing now, the node that is furthest behind.
    pub waits_for: Option<String>,
}

/// Keeps an activity on show.
struct Shown(Broker, u128);

impl Drop for Shown {
    fn drop(&mut self) {
        lock(&self.0.activities).remove(&self.1);
    }
}

impl Broker {
    /// Answers surveys from now on.
    pub fn announce(&self, role: Role) {
        let broker = self.clone();
        let subscribed = self.runtime.block_on(self.client.subscribe(SUBJECT));
        self.runtime.spawn(async move {
            let mut questions = subscribed.ok()?;
            while let Some(question) = questions.next().await {
                let activities = lock(&broker.activities).values().cloned().collect();
                let status =
                    Status { name: broker.name.to_string(), role, protocol: PROTOCOL, activities };
                // Any other subject could be one that only this process may publish to.
                let reply = question.reply.filter(|reply| reply.starts_with("_INBOX."));
                if let (Some(reply), Ok(answer)) = (reply, serde_json::to_vec(&status)) {
                    let _ = broker.client.publish(reply, answer.into()).await;
                }
            }
            Some(())
        });
    }

    /// Shows an activity until what it gives is dropped. That takes the activity's later states.
    pub fn show(&self, title: String) -> impl Fn(Option<String>, Vec<Member>) + Send + use<> {
        let shown = Shown(self.clone(), crate::nonce());
        let update = move |gvt, members| {
            let Shown(broker, id) = &shown;
            lock(&broker.activities).insert(*id, Activity { title: title.clone(), gvt, members });
        };
        update(None, Vec::new());
        update
    }

    /// Asks everyone, and gives the answers that come within a second.
    ///
    /// # Errors
    ///
    /// If the broker does not take the question.
    pub fn survey(&self) -> Result<Vec<Status>, Error> {
        let all = self.runtime.block_on(self.ask_all());
        self.refusal().map_or(Ok(all), Err)
    }

    pub(crate) async fn ask_all(&self) -> Vec<Status> {
        let (inbox, mut all) = (self.client.new_inbox(), Vec::<Status>::new());
        let gather = async {
            let answers = self.client.subscribe(inbox.clone()).await.ok()?;
            self.client.publish_with_reply(SUBJECT, inbox, bytes::Bytes::new()).await.ok()?;
            let mut answers = answers.take(MAX_ANSWERS);
            while let Some(answer) = answers.next().await {
                all.extend(serde_json::from_slice::<Status>(&answer.payload));
            }
            Some(())
        };
        let _ = tokio::time::timeout(SURVEY, gather).await;
        all.sort_by(|a, b| (a.role, &a.name).cmp(&(b.role, &b.name)));
        all
    }
}
