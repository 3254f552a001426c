"""Generators of a pitched roof, a girder and a mast in S355 tubes, as problems for the user to edit."""
