"""Input checks: findings and warnings on a truss that is valid, but probably not what the user meant."""
