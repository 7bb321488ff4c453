//! Reports which processes are on a broker, and what each is doing. `hermis status --json` prints
//! the types of this module.

use std::time::Duration;

use futures_util::StreamExt;
use serde::{Deserialize, Serialize};

use crate::{Broker, Error, PROTOCOL, lock};

const SUBJECT: &str = "hermis.status";
/// How long a survey waits for answers.
const SURVEY_TIMEOUT: Duration = Duration::from_secs(1);
const MAX_ANSWERS: usize = 100_000;

/// The role of a process on a broker.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    /// A coordinator runs an experiment.
    Coordinator,
    /// A node hosts federates.
    Node,
    /// A worker runs replications from the work queue.
    Worker,
}

/// One process's answer to a survey. The first three keys exist in every version of the protocol.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Status {
    /// The name of the process.
    pub name: String,
    /// The role of the process.
    pub role: Role,
    /// The version of the protocol that the process speaks.
    pub protocol: u16,
    /// The runs and jobs that the process has in progress.
    #[serde(default)]
    pub activities: Vec<Activity>,
}

/// A run or a job that is in progress.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Activity {
    /// A short description of the activity.
    pub title: String,
    /// The committed time, if the activity is a coordinator's run.
    pub gvt: Option<String>,
    /// The nodes that take part, if the activity is a coordinator's run.
    pub members: Vec<NodeStatus>,
}

/// A node in a run.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct NodeStatus {
    /// The name of the node.
    pub name: String,
    /// The next time at which the node has anything to do.
    pub next: Option<String>,
    /// The node that is furthest behind, if this node can do nothing now.
    pub waits_for: Option<String>,
}

/// Removes an activity from the process's status when it is dropped.
struct ActivityGuard {
    broker: Broker,
    id: u128,
}

impl Drop for ActivityGuard {
    fn drop(&mut self) {
        lock(&self.broker.activities).remove(&self.id);
    }
}

impl Broker {
    /// Makes this process answer surveys from now on.
    pub fn announce(&self, role: Role) {
        let broker = self.clone();
        let subscribed = self.runtime.block_on(self.client.subscribe(SUBJECT));
        self.runtime.spawn(async move {
            let mut requests = subscribed.ok()?;
            while let Some(request) = requests.next().await {
                let activities = lock(&broker.activities).values().cloned().collect();
                let status =
                    Status { name: broker.name.to_string(), role, protocol: PROTOCOL, activities };
                // Replies go only to inboxes. Any other subject could be one that only this process
                // may publish to.
                let reply = request.reply.filter(|reply| reply.starts_with("_INBOX."));
                if let (Some(reply), Ok(answer)) = (reply, serde_json::to_vec(&status)) {
                    let _ = broker.client.publish(reply, answer.into()).await;
                }
            }
            Some(())
        });
    }

    /// Lists an activity in this process's status until the returned function is dropped. Calling
    /// the function updates the activity's GVT and nodes.
    pub fn list_activity(
        &self,
        title: String,
    ) -> impl Fn(Option<String>, Vec<NodeStatus>) + Send + use<> {
        let guard = ActivityGuard { broker: self.clone(), id: crate::nonce() };
        let update = move |gvt, members| {
            let ActivityGuard { broker, id } = &guard;
            lock(&broker.activities).insert(*id, Activity { title: title.clone(), gvt, members });
        };
        update(None, Vec::new());
        update
    }

    /// Asks every process for its status, and returns the answers that arrive within a second.
    ///
    /// # Errors
    ///
    /// Fails if the broker denies this process permission.
    pub fn survey(&self) -> Result<Vec<Status>, Error> {
        let statuses = self.runtime.block_on(self.collect_statuses());
        self.permission_error().map_or(Ok(statuses), Err)
    }

    pub(crate) async fn collect_statuses(&self) -> Vec<Status> {
        let inbox = self.client.new_inbox();
        let mut statuses = Vec::<Status>::new();
        let gather = async {
            let answers = self.client.subscribe(inbox.clone()).await.ok()?;
            self.client.publish_with_reply(SUBJECT, inbox, bytes::Bytes::new()).await.ok()?;
            let mut answers = answers.take(MAX_ANSWERS);
            while let Some(answer) = answers.next().await {
                statuses.extend(serde_json::from_slice::<Status>(&answer.payload));
            }
            Some(())
        };
        let _ = tokio::time::timeout(SURVEY_TIMEOUT, gather).await;
        statuses.sort_by(|a, b| (a.role, &a.name).cmp(&(b.role, &b.name)));
        statuses
    }
}
