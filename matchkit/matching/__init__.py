"""The design stage: score, trimming, metric, match sets, weights and balance. No outcome reaches it."""
