apiVersion: batch/v1
kind: Job
metadata: {name: migrate}
spec:
  ttlSecondsAfterFinished: 300 # a finished job cannot be changed, so it goes before the next release
  template:
    spec:
      restartPolicy: OnFailure
      containers: [{name: gridclear, args: [migrate]}]
