"""How good is a list?"""
