"""The inner loops of the search for cuts. A graph is its edges' `sources`, `targets` and whole `weights`."""

import numpy as np

from webcomm_spark.core.arrays import Flags, Ints
from webcomm_spark.core.compiled import kernel


@kernel
def _incidence(nodes: int, sources: Ints, targets: Ints) -> tuple[Ints, Ints, Ints]:
    """In CSR form, for each node: the other end of each of its edges, and that edge."""
    offsets = np.zeros(nodes + 1, np.int64)
    for edge in range(len(sources)):
        offsets[sources[edge] + 1] += 1
        offsets[targets[edge] + 1] += 1
    for node in range(nodes):
        offsets[node + 1] += offsets[node]
    others, edges, places = np.empty(offsets[-1], np.int64), np.empty(offsets[-1], np.int64), offsets.copy()
    for edge in range(len(sources)):
        for node, neighbour in ((sources[edge], targets[edge]), (targets[edge], sources[edge])):
            others[places[node]], edges[places[node]] = neighbour, edge
            places[node] += 1
    return offsets, others, edges


@kernel
def peel(sources: Ints, targets: Ints, weights: Ints, surplus: Ints) -> Flags:
    """Which nodes are left once all whose degree falls short have gone, one after another.

    `surplus` is each node's degree less the degree that it needs. It is overwritten.
    """
    offsets, others, edges = _incidence(len(surplus), sources, targets)
    stack, size = np.empty(len(surplus), np.int64), 0
    for node in range(len(surplus)):
        if surplus[node] < 0:
            stack[size], size = node, size + 1
    while size:
        size -= 1
        node = stack[size]
        for place in range(offsets[node], offsets[node + 1]):
            neighbour = others[place]
            if surplus[neighbour] >= 0:
                surplus[neighbour] -= weights[edges[place]]
                if surplus[neighbour] < 0:
                    stack[size], size = neighbour, size + 1
    return surplus >= 0


@kernel
def contractible_edges(nodes: int, sources: Ints, targets: Ints, weights: Ints, k: int) -> Flags:
    """Some of the edges that no cut below k crosses, by Nagamochi and Ibaraki's maximum adjacency order.

    The next node is always the one most strongly attached to those before it. An edge that brings an attachment to k
    has k disjoint paths between its ends. Attachments above k need not be told apart, so the queue is k + 1 stacks.
    """
    offsets, others, edges = _incidence(nodes, sources, targets)
    is_contractible, is_visited = np.zeros(len(sources), np.bool_), np.zeros(nodes, np.bool_)
    attachments, tops = np.zeros(nodes, np.int64), np.full(k + 1, -1, np.int64)
    # An entry of a stack is the place in `others` of the edge that raised the node there.
    beneath = np.empty(len(others), np.int64)
    for start in range(nodes):
        node, best = start, 0
        while not is_visited[node]:
            is_visited[node] = True
            for place in range(offsets[node], offsets[node + 1]):
                neighbour = others[place]
                if not is_visited[neighbour]:
                    raised = min(attachments[neighbour] + weights[edges[place]], k)
                    is_contractible[edges[place]] = raised == k
                    if raised > attachments[neighbour]:
                        attachments[neighbour], best = raised, max(best, raised)
                        beneath[place], tops[raised] = tops[raised], place
            while best and is_visited[node]:
                if tops[best] < 0:
                    best -= 1
                else:
                    node, tops[best] = others[tops[best]], beneath[tops[best]]
    return is_contractible


@kernel
def split_by_flows(nodes: int, sources: Ints, targets: Ints, weights: Ints, k: int) -> Ints:
    """Each node's piece, after cuts below k. A component stays whole only if it has no such cut.

    Each node in turn sends k units to the earlier nodes of its piece, by shortest augmenting paths. If it cannot,
    all that it still reaches becomes a new piece. With the nodes in random order, most of the paths are short.
    """
    offsets, others, edges = _incidence(nodes, sources, targets)
    pieces, queue = np.full(nodes, -1, np.int64), np.empty(nodes, np.int64)
    seen_in, came_by, search = np.zeros(nodes, np.int64), np.empty(nodes, np.int64), 0
    # An edge's flow runs from its source to its target, and counts as 0 in any turn but its sender's.
    flows, senders = np.zeros(len(sources), np.int64), np.full(len(sources), -1, np.int64)
    for sender in range(nodes):
        wanted = k
        while wanted:
            search += 1
            queue[0], seen_in[sender], head, tail, before = sender, search, 0, 1, wanted
            while head < tail and wanted == before:  # the search ends with the first depth that has a path
                depth, head = queue[head:tail], tail
                for node in depth:
                    for place in range(offsets[node], offsets[node + 1]):
                        neighbour, edge = others[place], edges[place]
                        if seen_in[neighbour] == search or pieces[neighbour] != pieces[sender]:
                            continue
                        if senders[edge] != sender:
                            flows[edge], senders[edge] = 0, sender
                        if weights[edge] == (flows[edge] if sources[edge] == node else -flows[edge]):
                            continue
                        came_by[neighbour] = edge
                        if neighbour > sender:
                            queue[tail], seen_in[neighbour], tail = neighbour, search, tail + 1
                            continue
                        sent = _augment(sources, targets, weights, flows, came_by, sender, neighbour, wanted)
                        wanted -= sent
                        if not sent:  # the path to this node is full
                            break
            if wanted == before:
                pieces[queue[:tail]] = sender
                break
    return pieces


@kernel
def _augment(
    sources: Ints, targets: Ints, weights: Ints, flows: Ints, came_by: Ints, start: int, end: int, most: int
) -> int:
    """Send as much as fits along the path that leads back from `end`, and return that."""
    for is_sending in (False, True):
        node = end
        while node != start:
            edge = came_by[node]
            direction = 1 if targets[edge] == node else -1
            if is_sending:
                flows[edge] += direction * most
            else:
                most = min(most, weights[edge] - direction * flows[edge])
            node = sources[edge] + targets[edge] - node
    return most
