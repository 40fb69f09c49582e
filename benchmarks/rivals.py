"""The optimal table against the best plain threshold, both exact: python -m benchmarks.rivals"""

import freshgate

MODELS = [{}, {"battery": 1}, {"battery": 5}, {"battery": 10}, {"battery": 5, "request_rate": 0.2}]
THRESHOLDS = range(4, 21)  # well around the mean time between two units, which is 12.5 slots


def threshold_cost(threshold: int, model: dict) -> float:
    return freshgate.evaluate(lambda state: state.requested and state.aoi >= threshold, **model).cost


def main() -> None:
    for model in MODELS:
        solution = freshgate.solve(**model)
        rival, threshold = min((threshold_cost(threshold, model), threshold) for threshold in THRESHOLDS)
        print(
            f"{solution.model}: optimal {solution.optimal:.4f}; the best threshold {rival:.4f} at {threshold}, "
            f"{rival / solution.optimal - 1:+.1%}; greedy {solution.greedy:.4f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
