"""The paper's model: a Tucker tensor whose two node modes share one factor."""
