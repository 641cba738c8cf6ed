"""The mathematics, on arrays alone: no files, clocks, asyncio or Kafka."""
