export const HELP = `Usage:
  chunkgate put FILE    Upload a file. Run it again to resume after an interruption.
  chunkgate get KEY     Download a file.
  chunkgate token       Print an upload token for a browser or another client.

Options for put:
  --key KEY             The file's name in the bucket. Default: its base name.
  --overwrite           Replace a file that has that key.
  --type TYPE           Its content type. Default: from the key's extension.
  --parallel N          Blocks in flight at once. Default: 4.
  --token TOKEN         Use an upload token instead of an access key.

Options for get:
  -o, --output FILE     Where to save it. Default: standard output or, if that is a
                        terminal, the key's base name.

Options for token:
  --key KEY             Allow this key alone.
  --overwrite           Allow replacing files.
  --max-bytes N         Limit each file's size.
  --expires SECONDS     Default: 3600.

Options for all:
  --endpoint URL        The gateway. Or set CHUNKGATE_ENDPOINT.
  --bucket NAME         Default: uploads. Or set CHUNKGATE_BUCKET.
  -h, --help

The access key comes from CHUNKGATE_KEY_ID and CHUNKGATE_SECRET. In a folder where
\`npm start\` has run, the key and the endpoint are found without them.

Exit codes: 0 done, 1 refused or failed, 2 wrong usage, 3 gateway unreachable, 130 interrupted.`;
