import { isProcessAlive, standaloneContext } from '@drover/core/toolkit';
import { describe, expect, onTestFinished, test } from 'vitest';
import { expectSame, failsWith } from '../../../test/support/disks.js';
import { MiB, noise, scratch } from '../../../test/support/files.js';
import { agentScript } from '../src/workbench/agent.js';
import { endWorkbench, openProcessWorkbench } from '../src/workbench/process-workbench.js';

/** The real agent in a plain shell, with one file for a disk. */
async function open(script = 'serve "$1" <&3 >&3 3>&-; exit 0') {
  const at = scratch({ disk: '' });
  const context = standaloneContext({ deleteResource: endWorkbench });
  const recorded = [];
  const resources = { ...context.resources, update: async (_, details) => recorded.push(details) };
  const command = [
    'bash',
    '-c',
    agentScript.replace('/run/drover-agent', at('io')) + script,
    'bash',
    at('disk'),
  ];
  const workbench = await openProcessWorkbench(command, [{ path: at('disk') }], { ...context, resources });
  onTestFinished(() => workbench.close().catch(() => undefined));
  return { workbench, shell: workbench.shell, identity: recorded[0] };
}

describe.runIf(process.platform === 'linux')('the agent', () => {
  test('passes arguments as text, and bytes as they are', async () => {
    const { shell, workbench, identity } = await open();
    const words = ['', ' a  b ', '$(echo x); `y`', '"\'\\', 'two\nlines\n', '*', '-n', 'ünï'];
    expect(String((await shell.run(['printf', '[%s]', ...words])).stdout)).toBe(
      words.map((word) => `[${word}]`).join(''),
    );
    expectSame((await shell.run(['cat'], { stdin: noise(1, MiB + 1) })).stdout, noise(1, MiB + 1));
    expect(await shell.run(['sh', '-c', 'echo why >&2; exit 3'])).toEqual({
      exitCode: 3,
      stdout: Buffer.of(),
      stderr: Buffer.from('why\n'),
    });
    expect((await shell.run(['no-such-program'])).exitCode).toBe(127);
    await failsWith(shell.run(['echo', 'a\0b']), 'INVALID_INPUT');
    await workbench.close();
    expect(await isProcessAlive(identity)).toBe(false);
  });

  test('a command past its deadline ends the workbench, which then vouches for nothing', async () => {
    const { shell, workbench } = await open();
    await failsWith(shell.run(['sleep', '1'], { timeoutMs: 20 }), 'TIMEOUT');
    await failsWith(workbench.close(), 'MORPH_FAILED');
  });

  test('one left by a killed run is ended through the journal', async () => {
    const { identity } = await open();
    await endWorkbench({ details: identity });
    expect(await isProcessAlive(identity)).toBe(false);
  });

  test('one that does not start shows its output, and one that claims too much is not believed', async () => {
    await failsWith(open('echo no kernel >&2'), 'MORPH_FAILED', 'no kernel');
    const { shell } = await open('printf "ready disk\\n0 99999999999 0\\n" >&3; cat <&3 >/dev/null');
    await failsWith(shell.run(['true']), 'MORPH_FAILED', 'garbled');
  });
});
