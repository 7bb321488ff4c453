//! Directed graphs. Nothing here recurses, since a guest's stack is small and a line may be long.

/// A directed graph, whose nodes are numbered from 0.
pub(crate) struct Graph {
    /// For each node, the nodes that it points to.
    pub(crate) successors: Vec<Vec<usize>>,
}

impl Graph {
    /// Searches depth-first from a node, and appends the nodes that were not yet seen to `finished`
    /// in post-order.
    fn visit(&self, from: usize, seen: &mut [bool], finished: &mut Vec<usize>) {
        let mut path = Vec::new();
        let mut next = Some(from);
        loop {
            if let Some(node) = next.filter(|node| !std::mem::replace(&mut seen[*node], true)) {
                path.push((node, self.successors[node].iter().copied()));
            }
            let Some((_, edges)) = path.last_mut() else { return };
            next = edges.next();
            if next.is_none() {
                finished.extend(path.pop().map(|(node, _)| node));
            }
        }
    }

    /// Returns, for each node, whether it can be reached from the node `from`. A node reaches
    /// itself.
    pub(crate) fn reach(&self, from: usize) -> Vec<bool> {
        let mut seen = vec![false; self.successors.len()];
        self.visit(from, &mut seen, &mut Vec::new());
        seen
    }

    /// Returns the strongly connected components, by Kosaraju's method. Each component comes after
    /// the components that it points to.
    pub(crate) fn components(&self) -> Vec<Vec<usize>> {
        let count = self.successors.len();
        let mut reverse = Self { successors: vec![Vec::new(); count] };
        for (from, edges) in self.successors.iter().enumerate() {
            edges.iter().for_each(|to| reverse.successors[*to].push(from));
        }
        let mut seen = vec![false; count];
        let mut finished = Vec::new();
        (0..count).for_each(|node| reverse.visit(node, &mut seen, &mut finished));
        seen.fill(false);
        let components = finished.into_iter().rev().map(|node| {
            let mut component = Vec::new();
            self.visit(node, &mut seen, &mut component);
            component
        });
        components.filter(|component| !component.is_empty()).collect()
    }

    /// Whether a strongly connected component contains a cycle.
    pub(crate) fn is_loop(&self, component: &[usize]) -> bool {
        component.len() > 1 || self.successors[component[0]].contains(&component[0])
    }
}
