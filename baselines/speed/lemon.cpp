// LEMON's maximum-weight matching behind a C interface, for slots.py.

#include <lemon/matching.h>
#include <lemon/smart_graph.h>

#include <deque>

using Graph = lemon::SmartGraph;

struct Problem {
    Graph graph;
    Graph::EdgeMap<int> weights{graph};
};

static std::deque<Problem> problems;

// Keep a graph, given as rows of (node, node, weight). Return its number.
extern "C" int add_problem(const int (*edges)[3], int n_edges) {
    Problem &problem = problems.emplace_back();
    Graph &graph = problem.graph;
    for (int index = 0; index < n_edges; index++) {
        const auto [one, other, weight] = edges[index];
        while (graph.nodeNum() <= std::max(one, other)) graph.addNode();
        problem.weights[graph.addEdge(graph.nodeFromId(one), graph.nodeFromId(other))] = weight;
    }
    return problems.size() - 1;
}

// Match `count` graphs from number `first` on, and return the sum of their matchings' weights.
extern "C" long long match_problems(int first, int count) {
    long long total = 0;
    for (int index = first; index < first + count; index++) {
        lemon::MaxWeightedMatching<Graph> matching(problems[index].graph, problems[index].weights);
        matching.run();
        total += matching.matchingWeight();
    }
    return total;
}
