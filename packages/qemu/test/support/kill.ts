import { readdirSync, readFileSync } from 'node:fs';

function environmentOf(pid) {
  try {
    return readFileSync(`/proc/${pid}/environ`, 'utf8');
  } catch {
    return '';
  }
}

/** Kills a command, and first the guard that it started for its snapshot in `scratch`, so that the snapshot stays. */
export async function killWithGuard({ child, done }, scratch) {
  for (const pid of readdirSync('/proc'))
    if (`\0${environmentOf(pid)}`.includes(`\0GUARD_FOLDER=${scratch}/`))
      process.kill(Number(pid), 'SIGKILL');
  child.kill('SIGKILL');
  await done;
}
