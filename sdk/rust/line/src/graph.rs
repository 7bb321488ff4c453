//! Directed graphs. Nothing here recurses, since a guest's stack is small and a line may be long.

/// For each node, those that it points to.
pub(crate) struct Graph(pub(crate) Vec<Vec<usize>>);

impl Graph {
    /// Adds the unseen nodes that can be reached from one to `finished`, each after all below it.
    fn visit(&self, from: usize, seen: &mut [bool], finished: &mut Vec<usize>) {
        let (mut path, mut next) = (Vec::new(), Some(from));
        loop {
            if let Some(node) = next.filter(|node| !std::mem::replace(&mut seen[*node], true)) {
                path.push((node, self.0[node].iter().copied()));
            }
            let Some((_, edges)) = path.last_mut() else { return };
            next = edges.next();
            if next.is_none() {
                finished.extend(path.pop().map(|(node, _)| node));
            }
        }
    }

    /// Whether each node can be reached from one, which can.
    pub(crate) fn reach(&self, from: usize) -> Vec<bool> {
        let mut seen = vec![false; self.0.len()];
        self.visit(from, &mut seen, &mut Vec::new());
        seen
    }

    /// Its strongly connected components, by Kosaraju's method. Each comes after those that it
    /// points to.
    pub(crate) fn components(&self) -> Vec<Vec<usize>> {
        let count = self.0.len();
        let mut reverse = Self(vec![Vec::new(); count]);
        for (from, edges) in self.0.iter().enumerate() {
            edges.iter().for_each(|to| reverse.0[*to].push(from));
        }
        let (mut seen, mut finished) = (vec![false; count], Vec::new());
        (0..count).for_each(|node| reverse.visit(node, &mut seen, &mut finished));
        seen.fill(false);
        let components = finished.into_iter().rev().map(|node| {
            let mut component = Vec::new();
            self.visit(node, &mut seen, &mut component);
            component
        });
        components.filter(|component| !component.is_empty()).collect()
    }

    /// Whether a component has a way round.
    pub(crate) fn is_loop(&self, component: &[usize]) -> bool {
        component.len() > 1 || self.0[component[0]].contains(&component[0])
    }
}
