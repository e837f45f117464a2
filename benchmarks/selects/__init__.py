"""How fast is a select?"""
