"""How well is a shared schedule learnt, with privacy and without?"""
