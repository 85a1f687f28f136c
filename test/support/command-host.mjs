// Runs the built command once for each message, as a new process would, but without loading its code again.
import { main } from '../../packages/cli/dist/index.js';

let output;
for (const name of ['stdout', 'stderr']) {
  process[name].setMaxListeners(0).write = (text) => {
    output[name] += text;
    return true;
  };
}

process.on('message', async ({ args, env, cwd }) => {
  for (const name of Object.keys(process.env)) delete process.env[name];
  Object.assign(process.env, env);
  process.chdir(cwd);
  output = { stdout: '', stderr: '' };
  const status = await main(args);
  process.removeAllListeners('SIGUSR2');
  process.send({ status, ...output });
});
process.on('disconnect', () => process.exit());
