use std::path::PathBuf;

use anyhow::{Context, Result};
use kube::config::{KubeConfigOptions, Kubeconfig};
use kube::{Client, Config};

use crate::proxy_variables::kube_client;

/// How a command reaches the operator's cluster, as kubectl would.
#[derive(clap::Args)]
pub struct ClusterAccess {
    /// The operator's namespace
    #[arg(short, long, env = "WICKET_NAMESPACE", default_value = "wicket")]
    pub namespace: String,
    #[command(flatten)]
    kubeconfig: KubeconfigArgs,
}

#[derive(clap::Args)]
pub struct KubeconfigArgs {
    /// The kubeconfig file [default: as for kubectl]
    #[arg(long, value_name = "FILE")]
    kubeconfig: Option<PathBuf>,
    /// The kubeconfig's context [default: its current one]
    #[arg(long)]
    context: Option<String>,
}

impl ClusterAccess {
    pub async fn client(&self) -> Result<Client> {
        self.kubeconfig.client().await
    }
}

impl KubeconfigArgs {
    pub async fn client(&self) -> Result<Client> {
        let options = KubeConfigOptions { context: self.context.clone(), ..KubeConfigOptions::default() };
        let config = async {
            anyhow::Ok(match &self.kubeconfig {
                Some(file) => Config::from_custom_kubeconfig(Kubeconfig::read_from(file)?, &options).await?,
                None if self.context.is_some() => Config::from_kubeconfig(&options).await?,
                None => Config::infer().await?,
            })
        };
        kube_client(config.await.context("cannot find a cluster: set KUBECONFIG, or pass --kubeconfig")?)
    }
}
