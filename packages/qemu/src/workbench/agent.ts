/**
 * A bash function that serves commands on its standard input and output, after announcing its arguments.
 *
 * A request is a line with the number of arguments and the size of the input, then each argument with a zero
 * byte after it, then the input. A reply is a line with the exit status and the sizes of the two outputs, then
 * those. Nothing is ever parsed as shell text.
 */
export const agentScript = `
export PATH=/usr/sbin:/usr/bin:/sbin:/bin LC_ALL=C
serve() {
  local io=/run/drover-agent count size arguments argument status sizes
  mkdir -p $io
  echo "ready $*"
  while read -r count size; do
    arguments=()
    while ((count--)); do IFS= read -r -d '' argument; arguments+=("$argument"); done
    if ((size)); then head -c "$size" >$io/in; else : >$io/in; fi
    (exec "\${arguments[@]}") <$io/in >$io/out 2>$io/err
    status=$?
    sizes=($(stat -c %s $io/out $io/err))
    echo "$status \${sizes[*]}"
    if ((sizes[0])); then head -c "\${sizes[0]}" $io/out; fi
    if ((sizes[1])); then head -c "\${sizes[1]}" $io/err; fi
  done
}
`;
