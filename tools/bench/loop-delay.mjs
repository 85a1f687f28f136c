// Loaded into the process being measured. It prints how long its event loop was held up.
import { monitorEventLoopDelay } from 'node:perf_hooks';

const delays = monitorEventLoopDelay({ resolution: 1 });
delays.enable();
process.on('exit', () => {
  const milliseconds = (nanoseconds) => (nanoseconds / 1e6).toFixed(1);
  console.error(
    `event loop: ${milliseconds(delays.percentile(99))} ms at the 99th percentile, ${milliseconds(delays.max)} ms at most`,
  );
});
