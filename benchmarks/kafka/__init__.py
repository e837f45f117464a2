"""How much traffic does the daemon carry on Kafka?"""
