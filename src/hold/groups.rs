//! Which contexts share their objects.

use std::collections::BTreeMap;

use crate::util::lock::Global;

/// The group of each context that has shared with another, and how many groups there have been. A leaf lock.
static GROUPS: Global<(BTreeMap<usize, usize>, usize)> = Global::new((BTreeMap::new(), 0));

/// `share` is 0 for none.
pub fn context_created(context: usize, share: usize) {
    let (groups, count) = &mut *GROUPS.lock();
    // Mesa reuses addresses.
    groups.remove(&context);
    if share != 0 {
        *count += 1;
        let group = *groups.entry(share).or_insert(*count);
        groups.insert(context, group);
    }
}

pub fn forget(context: usize) {
    GROUPS.lock().0.remove(&context);
}

/// Whether these are two contexts that share.
pub fn are_siblings(one: usize, other: usize) -> bool {
    let (groups, _) = &*GROUPS.lock();
    one != other && groups.get(&one).is_some_and(|group| groups.get(&other) == Some(group))
}
