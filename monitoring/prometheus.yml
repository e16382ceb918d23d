# A Prometheus for the four validators of `runoff devnet`. The alerts expect the job to be called `runoff`.
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: runoff
    static_configs:
      - targets: [127.0.0.1:9944, 127.0.0.1:9945, 127.0.0.1:9946, 127.0.0.1:9947]
